"""Tables as people save them: the one layer under every reader of CSV and Excel."""
