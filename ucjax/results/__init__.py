"""What is reported of a schedule, in NumPy: documents, settlement, reasons and saved folders."""
