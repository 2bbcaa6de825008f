"""From text and workbooks to tables: what kind of file it is, its headings, and its units."""
