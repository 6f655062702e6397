"""Other tools' files, read into events.

`reading` leads a file through these steps:

1. `loading` unpacks and decodes it, and cuts it into pieces of whole lines. Each piece is a `Document`.
2. `opened` offers views of the first piece, by which one of the `formats` claims the file.
3. A table-like format has each piece laid out as `Rows`, and gives a `Layout` that says which column is which. Any
   other format hands its values straight to `assembly`.
4. `gathering` settles the names, runs and faults that only the whole file shows. The events wait in a `Spool`.

All pieces share the caller's `Hints`, the `FileConventions` that the first ones showed, and the `FileFindings`.
"""
