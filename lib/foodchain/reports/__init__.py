"""All that is found in one model, as tables, in words, in pictures and as a page."""
