"""Turn run folders into one page that works offline."""
