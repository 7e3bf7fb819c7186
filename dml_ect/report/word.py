"""A document as a Word file, with styles, numbered captions, cross-references and contents that Word can update."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from docx.shared import Emu, Inches, Pt

from ..common.labels import without_controls
from .document import Document, Figure, Heading, Paragraph, Ref, Strong
from .tables import Table
from .widths import LARGEST, fitted_columns, true_minus
from .word_styles import TEXT_WIDTH, blank_document, element

_STYLES = {"": "Normal", "bullet": "List Bullet", "warning": "List Bullet"}
_MOST_ROWS_TOGETHER = 20


def _add_text(paragraph: Any, text: str) -> None:
    """Add a `text` to a `paragraph`, with true minus signs and without control characters."""
    paragraph.add_run(true_minus(without_controls(text)))


def _mark(paragraph: Any, kind: str, instruction: str = "") -> None:
    """Add a field's "begin" with its instruction, or its "end". What lies between is its text until Word updates it."""
    paragraph.add_run().element.append(element("fldChar", fldCharType=kind))
    if instruction:
        code = element("instrText")
        code.text = instruction
        paragraph.add_run().element.append(code)
        _mark(paragraph, "separate")


def _field(paragraph: Any, instruction: str, shown: str) -> None:
    """Add to a `paragraph` a field with Word's `instruction`, and the text `shown` until it is updated."""
    _mark(paragraph, "begin", instruction)
    paragraph.add_run(shown)
    _mark(paragraph, "end")


class _Writer:
    """Adds the blocks of one document to a Word file."""

    def __init__(self, document: Document) -> None:
        self.document, self.file, self.bookmarks = document, blank_document(), count()
        self.style_ids = {style.name: style.style_id for style in self.file.styles}

    def styled(self, paragraph: Any, style: str) -> Any:
        """Give a `paragraph` a `style`, and return it.

        The style's id is set, as python-docx would search for its name.
        """
        paragraph.paragraph_format.element.style = self.style_ids[style]
        return paragraph

    def add(self, style: str, text: str = "") -> Any:
        """Add a paragraph with this `style` and `text`, and return it."""
        return self.styled(self.file.add_paragraph(without_controls(text)), style)

    @contextmanager
    def bookmark(self, paragraph: Any, key: str) -> Iterator[None]:
        """Mark what the block adds to a `paragraph`, so that references to this `key` can point to it."""
        number, parent = next(self.bookmarks), paragraph.paragraph_format.element
        parent.append(element("bookmarkStart", id=number, name=f"_Ref_{key}"))
        yield
        parent.append(element("bookmarkEnd", id=number))

    def heading(self, heading: Heading) -> None:
        """Add a numbered `heading`, with its bookmark."""
        paragraph = self.add(f"Heading {heading.level or 1}")
        with self.bookmark(paragraph, heading.key):
            paragraph.add_run(without_controls(self.document.numbered(heading)))
        paragraph.paragraph_format.page_break_before = heading.new_page or None

    def paragraph(self, block: Paragraph) -> None:
        """Add a paragraph. Its references to tables and figures are fields that Word can update."""
        paragraph = self.add(_STYLES.get(block.style, block.style.capitalize()))
        for part in block.parts:
            if isinstance(part, Strong):
                paragraph.add_run(without_controls(part.text)).bold = True
            elif block.style == "code":  # it must still run when it is copied
                paragraph.add_run(without_controls(str(part)))
            elif not isinstance(part, Ref):
                _add_text(paragraph, part)
            elif (label := self.document.labels[part.key]).startswith(("Table", "Figure")):
                _field(paragraph, rf"REF _Ref_{part.key} \h", label)
            else:
                paragraph.add_run(label)

    def caption(self, block: Table | Figure) -> None:
        """Add the numbered caption of a table or a figure."""
        paragraph, (kind, number) = self.add("Caption"), self.document.labels[block.key].split()
        with self.bookmark(paragraph, block.key):
            paragraph.add_run(f"{kind} ")
            _field(paragraph, rf"SEQ {kind} \* ARABIC", number)
        paragraph.add_run(without_controls(f". {block.title}"))

    def table(self, block: Table) -> None:
        """Add a table, with its caption and its note."""
        self.caption(block)
        cells, (size, shares) = block.cells, fitted_columns(block, TEXT_WIDTH.pt)
        table = self.file.add_table(1 + len(cells), len(block.columns), "Report Table")
        widths = [int(TEXT_WIDTH * share) for share in shares]
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Emu(width)
        rows = zip(table.rows, [[each.title for each in block.columns], *cells], ["strong", *block.styles], strict=True)
        for place, (row, texts, style) in enumerate(rows):
            together = place < 2 or (len(cells) <= _MOST_ROWS_TOGETHER and (place < len(cells) or bool(block.note)))
            for i, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                kind = "Number" if block.columns[i].numeric else "Indent" if style == "indented" and not i else "Text"
                cell.width, paragraph = Emu(widths[i]), self.styled(cell.paragraphs[0], f"Table {kind}")
                run = paragraph.add_run(true_minus(without_controls(text)))
                run.bold, run.font.size = style in ("strong", "section") or None, Pt(size) if size < LARGEST else None
                paragraph.paragraph_format.keep_with_next = together or None
            settings = paragraph.paragraph_format.element.getparent().getparent().get_or_add_trPr()
            settings.extend([element("cantSplit"), *([] if place else [element("tblHeader")])])
        self.add("Note", true_minus(block.note))

    def figure(self, block: Figure) -> None:
        """Add a figure, with its caption and its note."""
        self.caption(block)
        paragraph = self.add("Picture")
        paragraph.paragraph_format.keep_with_next = bool(block.note) or None
        run = paragraph.add_run()
        run.add_picture(io.BytesIO(block.png), Inches(block.inches))
        run.element.xpath(".//wp:docPr")[0].set("descr", without_controls(block.title))
        if block.note:
            self.add("Note", block.note)

    def contents(self) -> None:
        """List the sections in a field of contents, which the word processor updates as it opens the file."""
        self.add("TOC Heading", "Contents")
        for place, heading in enumerate(self.document.sections):
            paragraph = self.add("toc 1")
            if not place:
                _mark(paragraph, "begin", r'TOC \o "1-1" \h \z')
            _field(paragraph, rf'HYPERLINK \l "_Ref_{heading.key}"', without_controls(self.document.numbered(heading)))
            paragraph.add_run("\t")
            _field(paragraph, rf"PAGEREF _Ref_{heading.key} \h", "")
        _mark(paragraph, "end")
        settings = self.file.settings.element
        settings.xpath("w:compat")[0].addprevious(element("updateFields", val="true"))

    def frame(self) -> None:
        """Add the title, the page numbers and the file's properties."""
        self.add("Title", self.document.title)
        self.add("Subtitle", self.document.subtitle)
        footer = self.file.sections[0].footer.paragraphs[0]
        for text, name in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
            footer.add_run(text)
            _field(footer, name, "1")
        properties = self.file.core_properties
        properties.title = without_controls(self.document.title)[:255]
        properties.author = "dml-ect"
        properties.comments = ""
        properties.created = properties.modified = datetime.datetime.fromisoformat(self.document.date)


def render_word(document: Document) -> bytes:
    """Return a `document` as the bytes of a Word file."""
    writer, saved, repacked = _Writer(document), io.BytesIO(), io.BytesIO()
    writer.frame()
    for block in document.blocks:
        write: Any = {Heading: writer.heading, Paragraph: writer.paragraph, Table: writer.table, Figure: writer.figure}
        write.get(type(block), lambda _: writer.contents())(block)
    writer.file.save(saved)
    # Without the time of day in its archive, a run that is repeated gives the same file.
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(repacked, "w") as target:
        for name in source.namelist():
            packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name), source.read(name), packing)
    return repacked.getvalue()
