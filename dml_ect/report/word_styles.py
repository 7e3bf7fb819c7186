"""An empty Word document with the report's page and styles."""

from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Mm, Pt, RGBColor

TEXT_WIDTH = Mm(174)
# For each style: its font's size, whether it is bold, and the space before and after it, in points.
_SIZES = {
    "Normal": (9.5, False, 0, 5),
    "Title": (17, True, 0, 2),
    "Subtitle": (10, False, 0, 6),
    "Heading 1": (13, True, 12, 4),
    "Heading 2": (11, True, 8, 3),
    "TOC Heading": (11, True, 8, 3),
    "Caption": (9.5, True, 7, 3),
    "List Bullet": (9.5, False, 0, 3),
    "Footer": (8, False, 0, 0),
    "toc 1": (9, False, 0, 0),
    "Conclusion": (9.5, False, 4, 6),
    "Note": (8, False, 3, 6),
    "Code": (7.5, False, 4, 4),
    "Picture": (10, False, 0, 0),
    "Table Text": (8.5, False, 1, 1),
    "Table Number": (8.5, False, 1, 1),
    "Table Indent": (8.5, False, 1, 1),
}


def element(tag: str, inner: str = "", **attributes: Any) -> Any:
    """Return a WordprocessingML element. None of its arguments may be a user's text."""
    listed = "".join(f' w:{name}="{value}"' for name, value in attributes.items())
    return parse_xml(f"<w:{tag} {nsdecls('w')}{listed}>{inner}</w:{tag}>")


def _rule(side: str, colour: str, size: int = 4, space: int = 0) -> str:
    """Return Word's XML for a border on one `side`. Its `size` is in eighths of a point, and its `space` in points."""
    return f'<w:{side} w:val="single" w:sz="{size}" w:space="{space}" w:color="{colour}"/>'


def _add_table_style(styles: Any) -> None:
    """Add the style of the report's tables to a Word document's `styles`."""
    style = styles.add_style("Report Table", WD_STYLE_TYPE.TABLE).element
    rules = _rule("top", "555555") + _rule("bottom", "555555") + _rule("insideH", "DDDDDD")
    margins = "".join(f'<w:{side} w:w="70" w:type="dxa"/>' for side in ("left", "right"))
    style.append(element("tblPr", f"<w:tblBorders>{rules}</w:tblBorders><w:tblCellMar>{margins}</w:tblCellMar>"))
    head = f'<w:tcPr><w:tcBorders>{_rule("bottom", "555555")}</w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr>'
    style.append(element("tblStylePr", head, type="firstRow"))


def blank_document() -> Any:
    """Return an empty Word document with the report's page and styles."""
    document = docx.Document()
    section, styles = document.sections[0], document.styles
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Mm(18)
    section.footer_distance = Mm(9)
    for name, (size, bold, before, after) in _SIZES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name == "toc 1").base_style = styles["Normal"]
        font, spacing = styles[name].font, styles[name].paragraph_format
        for themed in styles[name].element.xpath(
            "w:rPr/w:rFonts | w:rPr/w:spacing | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"
        ):
            themed.getparent().remove(themed)
        font.name = "Courier New" if name == "Code" else "Arial"
        font.size = Pt(size)
        font.bold = bold
        font.italic = False
        font.color.rgb = RGBColor.from_string("444444" if name in ("Subtitle", "Note", "Footer") else "1A1A1A")
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
    styles["Conclusion"].element.pPr.insert(0, element("pBdr", _rule("left", "0072B2", 24, 6)))
    styles["Conclusion"].paragraph_format.left_indent = styles["Table Indent"].paragraph_format.left_indent = Mm(3)
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    styles["Footer"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    styles["Picture"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["toc 1"].paragraph_format.tab_stops.add_tab_stop(TEXT_WIDTH, WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    styles["Caption"].paragraph_format.keep_with_next = styles["Note"].paragraph_format.keep_together = True
    _add_table_style(styles)
    return document
