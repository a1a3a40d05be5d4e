"""The JSON of Egret."""
