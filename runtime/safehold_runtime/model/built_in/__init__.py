"""The built-in models. Nothing about cars lives outside this folder."""
