"""The examples of four papers, and problems with known answers. The command runs them."""

from collections.abc import Callable

from funcspace.papers import corollaries, in_l2, le_mazgouri_thera, mokaba, tan_cho, zhang_dong_chen
from funcspace.papers.report import Options, Report

__all__ = ["REPRODUCTIONS", "Options", "Report"]

REPRODUCTIONS: dict[str, Callable[[Options], Report]] = {
    "tan-cho-5.1": tan_cho.example_5_1,
    "tan-cho-5.2": tan_cho.example_5_2,
    "tan-cho-5.3": tan_cho.example_5_3,
    "zhang-5.1": zhang_dong_chen.example_5_1,
    "zhang-5.2": zhang_dong_chen.example_5_2,
    "mokaba-4.1": mokaba.example_4_1,
    "mokaba-4.2": mokaba.example_4_2,
    "le-5.1": le_mazgouri_thera.example_5_1,
    "le-5.2": le_mazgouri_thera.example_5_2,
    "tan-cho-4": corollaries.tan_cho,
    "le-schemes": corollaries.le,
    "zhang-l2": in_l2.zhang,
    "mokaba-l2": in_l2.mokaba,
    "le-l2": in_l2.le,
}
