"""The `ucjax` command."""
