"""Colours from napari's theme."""

from dataclasses import dataclass
from functools import cache

from napari.utils.theme import get_theme


@dataclass(frozen=True)
class Palette:
    """Colours as #rrggbb."""

    background: str
    raised: str
    line: str
    text: str
    muted: str
    accent: str
    good: str
    warning: str
    bad: str
    globe: str
    dark: bool


@cache
def palette_of(theme_name: str) -> Palette:
    theme = get_theme(theme_name)
    dark = theme.type == "dark"
    background, raised, line, text, accent = (
        "#{:02x}{:02x}{:02x}".format(*color.as_rgb_tuple()[:3])
        for color in (theme.background, theme.foreground, theme.primary, theme.text, theme.current)
    )
    if dark:
        muted, good, warning, bad, globe = "#a4abb6", "#4fd1a1", "#e9c046", "#ff8a70", "#171b24"
    else:
        muted, good, warning, bad, globe = "#5c6068", "#0a7350", "#8a6100", "#b5300f", "#eceff4"
    return Palette(background, raised, line, text, muted, accent, good, warning, bad, globe, dark)


def style_sheet(palette: Palette) -> str:
    """Rules for the panels, on top of napari's. Widgets opt in by their `kind` property."""
    flat = "background: transparent; border: none; text-align: left;"
    return f"""
        QLabel[kind="muted"] {{ color: {palette.muted}; }}
        QLabel[kind="title"] {{ font-weight: bold; }}
        QLabel[kind="done"] {{ color: {palette.good}; }}
        QLabel[kind="stale"] {{ color: {palette.warning}; }}
        QLabel[kind="problem"] {{ color: {palette.bad}; }}
        QLabel[kind="legend"] {{ font-size: 8pt; color: {palette.muted}; }}
        *[kind="drawer"], *[kind="reliable"], *[kind="unreliable"] {{ {flat} }}
        *[kind="reliable"] {{ color: {palette.good}; font-weight: bold; }}
        *[kind="unreliable"] {{ color: {palette.bad}; font-weight: bold; }}
        QPushButton[kind="drawer"]:disabled {{ color: {palette.muted}; {flat} }}
        QFrame[kind="rule"] {{ background: {palette.line}; }}
        QAbstractSpinBox {{ min-width: 44px; }}
        QPushButton {{ padding: 3px 8px; }}
        QPushButton[kind="option"] {{ padding: 3px 5px; }}
        QPushButton[kind="view"] {{ padding: 5px 4px; }}
        QPushButton[kind="view"]:checked {{ background: {palette.accent}; }}
        QPushButton::menu-indicator {{ subcontrol-position: right center; right: 3px; }}
        QPushButton[kind="menu"] {{ padding-right: 18px; }}
        QPushButton[kind="primary"]:enabled {{ background: {palette.accent}; font-weight: bold; }}
        QPushButton[kind="fold"] {{ background: transparent; color: {palette.muted}; }}
        QPushButton[kind="fold"]:hover {{ color: {palette.text}; }}
        QToolButton[kind="size"] {{ padding: 1px; border: 2px solid transparent; }}
        QToolButton[kind="size"]:checked {{ border-color: {palette.accent}; }}
        QProgressBar {{ border: none; background: {palette.raised}; border-radius: 2px; }}
        QProgressBar::chunk {{ background: {palette.accent}; border-radius: 2px; }}
        QScrollArea, QListWidget {{ border: none; background: {palette.background}; }}
        QTableView {{ border: none; background: {palette.background}; }}
        QTableView::item:selected {{ background: {palette.accent}; }}
        QHeaderView::section {{ padding: 2px 4px; border: none; background: {palette.raised}; }}
        QTabBar {{ {flat} }}
        QTabBar::tab {{ {flat} padding: 3px 5px; color: {palette.muted}; }}
        QTabBar::tab:selected {{ {flat} color: {palette.text}; }}
        QTabBar::tab:selected {{ border-bottom: 2px solid {palette.accent}; }}
    """
