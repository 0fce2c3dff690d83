"""How SAS, Stata and SPSS hold a date: as a count from an origin, under a display format."""

import datetime
import re
from collections.abc import Callable

Convert = Callable[[float], datetime.date | datetime.timedelta]
_1960, _1582, _DAY = datetime.date(1960, 1, 1), datetime.date(1582, 10, 14), 86_400


def _days(origin: datetime.date, each: int) -> Convert:
    """A time of day is set aside. What no calendar holds becomes its first or last day."""
    last = datetime.date.max.toordinal()
    return lambda count: datetime.date.fromordinal(
        int(min(max(origin.toordinal() + count // each, 1), last))
    )


def _periods(in_a_year: int, first_year: int = 1960) -> Convert:
    """Each becomes its first day."""

    def convert(count: float) -> datetime.date:
        years, period = divmod(int(count), in_a_year)
        start = datetime.date(min(max(first_year + years, 1), 9999), 1, 1)
        if in_a_year == 52:
            return start + datetime.timedelta(weeks=period)
        return start.replace(month=1 + period * 12 // in_a_year)

    return convert


def _seconds(count: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=min(max(count, -1e13), 1e13))


_SAS: dict[str, Convert] = {
    r"DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|MDYAMPM|NLDATM\w*|EURDFDT"
    r"|(E|B|IS)8601D[TNXZ]": _days(_1960, _DAY),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|WEEKDAT[EX]|WORDDAT[EX]"
    r"|MONYY|YYMON|JULIAN|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)|MINGUO|NENGO": _days(_1960, 1),
    r"TIME|HHMM|HOUR|MMSS|(E|B|IS)8601TM": _seconds,
}
_FORMATS: dict[str, dict[str, Convert]] = {
    "xport": _SAS,
    "sas7bdat": _SAS,
    "sav": {
        r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": _days(_1582, _DAY),
        r"[DM]?TIME": _seconds,
    },
    "dta": {
        r"%-?T?D.*": _days(_1960, 1),
        r"%-?TC.*": _days(_1960, 1000 * _DAY),
        r"%-?TW.*": _periods(52),
        r"%-?TM.*": _periods(12),
        r"%-?TQ.*": _periods(4),
        r"%-?TH.*": _periods(2),
        r"%-?TY.*": _periods(1, 0),
    },
}
_PLAIN_SAS = re.compile(
    r"\$?(|BESTD?X?|F|D|E|Z|COMMAX?|NUMX|PERCENTN?|DOLLARX?|EUROX?|NLNUMI?|NEGPAREN|PVALUE|CHAR"
    r"|UPCASE|VARYING|ASCII|QUOTE)"
)


def _name(format: str) -> str:
    """Without its width."""
    return re.sub(r"[\d.]*$", "", format.strip().upper())


def date_converter(package: str, format: str) -> Convert | None:
    found = (
        convert
        for names, convert in _FORMATS[package].items()
        if re.fullmatch(names, _name(format))
    )
    return next(found, None)


def is_users_format(package: str, format: str) -> bool:
    """Whether it is one of SAS's labels for values, which live in a catalog of their own."""
    is_known = _PLAIN_SAS.fullmatch(_name(format)) or date_converter(package, format)
    return _FORMATS[package] is _SAS and not is_known
