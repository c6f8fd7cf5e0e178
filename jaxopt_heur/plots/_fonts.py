"""Fonts for labels in scripts that Matplotlib's own font lacks."""

from typing import TYPE_CHECKING

from jaxopt_heur._base.notices import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING_GLYPH, NO_FONT = "Glyph .* missing from font", "No installed font has"  # how the warnings start


def _lacking(characters: set[str], font: str) -> set[str]:
    from matplotlib.font_manager import get_font

    try:
        known = get_font(font).get_charmap()
    except (OSError, RuntimeError):
        return characters
    return {character for character in characters if ord(character) not in known}


def find_fonts(figure: "Figure") -> None:
    """Adds installed fonts to the figure's texts until they have every character, or says that none has."""
    from matplotlib.font_manager import findfont, fontManager
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        return
    characters = {character for text in texts for character in text.get_text() if character.isprintable()}
    missing = _lacking(characters, findfont(texts[0].get_fontproperties()))
    families: list[str] = []
    for font in sorted(fontManager.ttflist, key=lambda font: font.name) if missing else ():
        if "Last" not in font.name and (rest := _lacking(missing, font.fname)) != missing:  # not Last Resort
            missing, families = rest, [*families, font.name]
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warn(f"{NO_FONT} all the letters of a label, so it shows boxes. Try installing Noto Sans CJK.")
