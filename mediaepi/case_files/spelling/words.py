"""The words by which case files name their parts, in the languages that agencies mostly publish in."""

import re
import unicodedata


def folded(text: str) -> str:
    """Text for comparing: one letter case, and one form of accents and of full-width characters."""
    return unicodedata.normalize("NFKC", text).casefold()


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _words("date dates datum data fecha dato tarih tanggal дата 日期 日付 年月日 날짜 일자 기준일")
DAY = _words("day days jour jours tag tage dia día dias días giorno dag dzień день 天 天数 日 日数 일")
WEEK = _words("week weeks woche semaine semana")
TIME = _words("t time zeit temps tiempo tempo время 时间 時間") | WEEK
TOTAL = _words(
    "total totals totale totaal totales sum summe gesamt insgesamt somme suma итого всего "
    "合计 总计 合計 總計 計 합계 총계"
)
ALL = TOTAL | _words(
    "all overall world worldwide global nationwide alle "
    "tous toutes todos todas tutti tutte все 全部 全国 全國 全体 전체 전국"
)
MISSING = _words(
    "na n/a n.a. nan null none nd n.d. - -- – — . .. ... : ? "
    "#n/a #div/0! #value! #ref! #name? #num! #null! #nv"
) | {""}

# A header such as "Meldejahr", "MMWR week" or "year_week", once it has lost all but its letters.
_CALENDAR = re.compile(
    "(?:(?P<year>year|yr|jahr|ann[ée]e|a[ñn]o|anio|anno|jaar|år|aar|rok|vuosi|год|年|년|연도)"
    "|(?P<month>month|monat|mois|m[eê]s|mese|maand|m[åa]nad|måned|miesiąc|месяц|月|월)"
    "|(?P<week>weeks?|wk|yw|woche|[km]w|semaine|semana|sem|se|settimana|vecka|u[gk]e|viikko|tydzień|неделя|周|週|주차?)"
    f"|(?P<day>{'|'.join(DAY)})"
    "|iso|mmwr|cdc|[eé]pi(?:d[eé]miol[oó]gi(?:cal?|co|que))?|melde|kalender|calendar|report(?:ing|ed)?"
    "|current|id|number|num(?:ero)?|no|nr|of|the|de|第|次|份)+"
)
_MONTHS = (
    "january janvier januar jänner enero gennaio janeiro januari январь января",
    "february février fevrier februar febrero febbraio fevereiro februari февраль февраля",
    "march mars märz mrz marzo março maart mrt март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei май мая",
    "june juin juni junio giugno junho июнь июня",
    "july juillet juli julio luglio julho июль июля",
    "august août aout agosto augustus август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october octobre oktober octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december décembre decembre dezember diciembre dicembre dezembro декабрь декабря",
)


_WEEKDAYS = _words(
    "monday tuesday wednesday thursday friday saturday sunday "
    "lundi mardi mercredi jeudi vendredi samedi dimanche "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "lunes martes miércoles jueves viernes sábado domingo "
    "lunedì martedì mercoledì giovedì venerdì sabato domenica"
)


def is_weekday(word: str) -> bool:
    return len(word) >= 2 and any(name.startswith(word) for name in _WEEKDAYS)


def month_number(word: str) -> int | None:
    """The month that a folded name or abbreviation stands for, if there is only one."""
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def mentions(text: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(re.findall(r"[^\W\d_]+", folded(text)))


def names_time(text: str) -> bool:
    """Whether a header is a word for time, give or take a unit in brackets or a word for "number"."""
    bare = re.sub(r"[(\[].*|[\s_.]*(number|no|nr|index)\.?$", "", folded(text)).strip()
    return bare in DATE or bare in DAY or bare in TIME


def calendar_unit(text: str) -> str:
    """The shortest of "day", "week", "month" and "year" that a header names, if that is all that it does."""
    match = _CALENDAR.fullmatch(re.sub(r"[(\[].*|[\W\d_]", "", folded(text))[:40])
    return next((unit for unit in ("day", "week", "month", "year") if match and match[unit]), "")
