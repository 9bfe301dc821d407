"""What the words in a table say about a row or a column."""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from .numbers import Uncalculated

_TOTALS = (
    "total totals grandtotal subtotal sum summe gesamt somme suma soma totale totaal итого всего сумма "
    "合计 总计 总和 小计 合計 總計 합계"
)
_STATISTICS = (
    "mean average avg ave median std stdev stddev sd stdv standarddeviation stddeviation standarddev "
    "standarderror stderror cov cv coefficientofvariation coeffofvariation variance var min max minimum "
    "maximum range count characteristic fractile percentile mittel mittelwert durchschnitt "
    "standardabweichung stdabw variationskoeffizient anzahl moyenne ecarttype media promedio "
    "desviacionestandar desviaciontipica desviopadrao deviazionestandard gemiddelde среднее ско "
    "平均 平均值 均值 平均数 标准差 标准偏差 方差 变异系数 离散系数 最大值 最小值 中位数 标准值 "
    "平均値 標準偏差 標準差 變異係數 変動係数 最大値 最小値 평균 표준편차"
)
_REQUIREMENTS = "required requirement specified spec nominal limit target soll sollwert mindestwert"
_IDENTIFIERS = (
    "no nr n° nº № # num number id index idx row item run case loadcase lc member element elem node specimen "
    "sample test label name mark tag ref serial beam column pile nummer lfdnr bauteil stab "
    "pos position probe "
    "fall knoten numero cas essai barre noeud caso elemento miembro probeta номер элемент образец "
    "序号 编号 构件 杆件 试件 工况 节点 单元 名称 编號 編號 番号 部材 번호 부재"
)


_GAP = re.compile(r"(?i)|n[./]?\s?[ad]\.?|k\.?\s?a\.?|[-–—]+|[/?]|missing|lost|none|null|no data")


def _key(text: object) -> str:
    """Without letter case, accents, punctuation, or anything in brackets."""
    plain = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKD", str(text)[:80]).casefold())
    return "".join(c for c in plain if c.isalnum() or c in "#°")


def _pattern(words: str, before: str, after: str) -> re.Pattern[str]:
    return re.compile(f"(?:{before})?(?:{'|'.join(map(_key, words.split()))})(?:{after})?")


_IS_TOTAL = _pattern(_TOTALS, "", "")
_IS_SUMMARY = _pattern(
    f"{_TOTALS} {_STATISTICS}", r"sample|overall|batch|\d{1,2}", "values?|strength|stress"
)
_IS_IDENTIFIER = _pattern(_IDENTIFIERS, "", "no|nr|id|number|nummer|name|号|编号|番号")


def is_total(cell: object) -> bool:
    return bool(_IS_TOTAL.fullmatch(_key(cell)))


def is_summary(cell: object) -> bool:
    """Whether it labels a total or a statistic of other rows."""
    return isinstance(cell, str) and bool(_IS_SUMMARY.fullmatch(_key(cell)))


def speaks_of_others(label: object) -> bool:
    """Whether a word in it names a statistic or a requirement, as in "Mean of 5" or "Required fy"."""
    words = re.findall(r"(?<!\S)[^\W\d]{3,}(?=[.:]?(?!\S))", str(label)[:80])
    return any(map(_is_telling, words))


@functools.lru_cache(1000)
def _is_telling(word: str) -> bool:
    return is_summary(word) or _key(word) in _REQUIREMENTS.split()


def is_identifier(header: object) -> bool:
    """Whether a column with this header names or numbers the rows."""
    return bool(_IS_IDENTIFIER.fullmatch(_key(header)))


def is_gap(cell: object) -> bool:
    """Whether it is empty, or says that there is no value. NaN and #DIV/0! say that something went wrong."""
    return isinstance(cell, str) and bool(_GAP.fullmatch(cell))


def shape(label: object) -> str:
    """What the labels of one series share: T1 and B12 are both "a0", and Cube 3 is "cube 0"."""
    text = re.sub(r"\d+", "0", str(label)[:80].casefold())
    return re.sub(r"[a-z]+", lambda word: word[0] if len(word[0]) > 3 else "a" * len(word[0]), text)


def is_blank_formula(cells: Sequence[object]) -> bool:
    """Whether a row holds only formulas that are made to show nothing until it is filled in."""
    return all(cell == "" or (isinstance(cell, Uncalculated) and '""' in cell) for cell in cells)


def sums_up(value: float, values: Array, extremes: bool = False) -> bool:
    """Whether it is the sum, mean, std or cov of the values, as far as it has digits."""
    if len(values) < 2 or not (math.isfinite(value) and value and np.isfinite(values).all()):
        return False
    with np.errstate(all="ignore"):
        mean, stds = values.mean(), [values.std(), values.std(ddof=1)]
        found = [values.sum(), mean, *stds, *(k * std / mean for std in stds for k in (1, 100))]
    found += [values.min(), values.max(), np.median(values)] if extremes else []
    decimals = len(f"{value:.12f}".rstrip("0").partition(".")[2])
    return any(
        abs(value - x) <= min(0.51 * 10.0**-decimals, 0.02 * abs(x)) + 1e-9 * abs(x) for x in found
    )
