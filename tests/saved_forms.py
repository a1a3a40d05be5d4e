"""The ways in which people and their spreadsheets save one and the same table."""

import csv
import io
import re


def _text(rows, delimiter=",", end="\n"):
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=end).writerows(rows)
    return text.getvalue()


def _numbers(rows, point, thousands):
    def spelt(cell):
        if not (parts := re.fullmatch(r"(-?\d+)(?:\.(\d+))?", cell)):
            return cell
        whole = re.sub(r"(?<=\d)(?=(\d{3})+$)", thousands, parts[1])
        return whole + (point + parts[2] if parts[2] else "")

    return [rows[0], *([row[0], *map(spelt, row[1:])] for row in rows[1:])]


def _spread(rows):
    wide = [["", row[0], "", *row[1:], ""] for row in rows]
    return [[], *wide[:2], [""] * len(wide[0]), *wide[2:], []]


def _flags(rows):
    words = {"True": "yes", "False": "FALSE"}
    return [[words.get(cell, cell) for cell in row] for row in rows]


FORMS = {
    "byte-order mark": lambda rows: _text(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: _text(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: _text(rows).encode("utf-16-le"),
    "Windows-1252": lambda rows: _text(rows, end="\r\n").encode("cp1252"),
    "old Mac": lambda rows: _text(rows, end="\r").encode(),
    "semicolons": lambda rows: _text(rows, ";").encode(),
    "decimal commas": lambda rows: _text(_numbers(rows, ",", "."), ";").encode(),
    "quoted decimal commas": lambda rows: _text(_numbers(rows, ",", "")).encode(),
    "thousands commas": lambda rows: _text(_numbers(rows, ".", ",")).encode(),
    "thousands spaces": lambda rows: _text(_numbers(rows, ",", "\u202f"), ";").encode(),
    "title": lambda rows: _text([["Winter study, draft 2"], [], *rows], ";").encode(),
    "empty rows and columns": lambda rows: _text(_spread(rows)).encode(),
    "padded": lambda rows: _text([[f" {cell} " for cell in row] for row in rows]).encode(),
    "flags as words": lambda rows: _text(_flags(rows)).encode(),
    "capitals": lambda rows: _text([[x.upper() for x in rows[0]], *rows[1:]]).encode(),
}


def resave(path, form):
    rows = list(csv.reader(io.StringIO(path.read_text("utf-8"), newline="")))
    path.write_bytes(FORMS[form](rows))
