"""ICES DATRAS exchange files, as the tables of a stratified survey."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, match, repeated
from pyfishidx.core.notes import collect, concern, note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.types import FilePath, Floats
from pyfishidx.formats.datras_file import Records, read_records

_HAUL_KEY = ("Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
_PER_CM = {".": 10.0, "0": 10.0, "1": 1.0, "2": 1.0, "5": 1.0}
_MAX_SPECIMENS = 10_000_000
# SpecVal: invalid, or noted as present and not counted.
_UNCOUNTED = ["0", "5"]


@public
def read_datras(
    path: FilePath, *, species: Sequence[int] | None = None, validity: Sequence[str] | None = None
) -> Result:
    """Read an ICES DATRAS exchange file into tows, catches, lengths and specimens.

    Numbers are those caught in the haul: raised for subsampling, and turned back from per hour where the
    data type is C. Hauls that caught nothing are kept. Invalid hauls are counted and set aside.

    Parameters
    ----------
    path
        The exchange file: CSV, also zipped or gzipped.
    species
        Read one species alone: its AphiaID or TSN, or several codes that count as one. The tows then hold its
        `catch`, zeros included, and hauls in which it was not recorded are set aside.
    validity
        The values of HaulVal to keep. By default V (valid) and N (no oxygen, so no fish).

    Returns
    -------
    A result whose table is the tows, with their `effort` in minutes. Its details are `tows`, `catches` (`catch`
    in numbers, `weight` in kg), `lengths` (cm), `specimens` (a row a fish), the hauls `set_aside` with
    their reasons, and `specimens_set_aside`.
    """
    records = read_records(path)
    hauls = _hauls(records["HH"])
    codes = _species_codes(records)
    measured = _measured(records["HL"], hauls, codes["HL"])
    hauls["reason"] = _reasons(hauls, measured, [code.upper() for code in validity or ("V", "N")])
    specimens = _specimens(records.get("CA"), codes.get("CA"), hauls)
    if species:
        measured, specimens = _one_species(measured, specimens, list(species))
        _set_aside_unrecorded(hauls, measured)
    kept = hauls["reason"].isna()
    _report(hauls, measured, of_one_species=bool(species))
    measured = measured[kept.to_numpy()[measured["haul"]]]
    tows, catches = _tows(hauls[kept]), _countable(_catches(measured, hauls))
    if species:
        own = catches.set_index("tow").reindex(tows["tow"], fill_value=0)
        tows = tows.assign(catch=own["catch"].to_numpy(), weight=own["weight"].to_numpy())
    if (loose := ~specimens["tow"].isin(tows["tow"])).any():
        warn(
            f"{loose.sum():,} of {plural(len(loose), 'specimen')} are from unknown or set-aside hauls, and moved to "
            "'specimens_set_aside'. To use them in a key, add them to the specimens and remove the column 'tow'."
        )
    details = {
        "tows": tows,
        "catches": catches,
        "lengths": _lengths(measured, hauls),
        "specimens": specimens[~loose].reset_index(drop=True),
        "set_aside": hauls[~kept].reset_index(drop=True),
        "specimens_set_aside": specimens[loose].reset_index(drop=True),
    }
    description = (
        f"{plural(len(tows), 'haul')} were read from the ICES DATRAS exchange file {records['HH'].file}, and "
        f"{(~kept).sum():,} set aside. Catches were raised for subsampling to the numbers in each haul."
    )
    return Result(tows, details, meta={"description": description, "set_aside": int((~kept).sum())})


def _haul_ids(records: Records) -> pd.Series:
    parts = pd.concat([records.text(column, required=True).fillna("NA") for column in _HAUL_KEY], axis=1)
    codes, found = group(parts)
    return pd.Series(pd.array([":".join(row) for row in found.to_numpy()], dtype="str").take(codes))


def _whole(records: Records, column: str) -> np.ndarray:
    values = records.number(column, required=True)
    records.refuse(~(values % 1 == 0), f"{column} is missing or no whole number")
    return values.astype(int)


def _hauls(hh: Records) -> pd.DataFrame:
    tow = _haul_ids(hh)
    hh.refuse(repeated(pd.factorize(tow)[0]), f"two hauls share their {', '.join(_HAUL_KEY)}")
    rectangle, longitude = hh.text("StatRec"), hh.number("ShootLong", signed=True)
    # 9° W, the border of the rectangles E0 and E1, is written as a missing value is.
    latitude = hh.number("ShootLat", signed=True)
    on_border = np.isnan(longitude) & ~np.isnan(latitude) & rectangle.str[2:].isin(["E0", "E1"])
    texts = {"survey": "Survey", "country": "Country", "ship": "Ship", "gear": "Gear", "day_night": "DayNight"}
    numbers = {"month": "Month", "day": "Day", "depth": "Depth", "distance": "Distance"}
    numbers |= {"door_spread": "DoorSpread", "wing_spread": "WingSpread"}
    time = hh.number("TimeShot")
    return pd.DataFrame(
        {
            "tow": tow,
            "year": _whole(hh, "Year"),
            "quarter": _whole(hh, "Quarter"),
            "stratum": hh.text("Stratum").fillna(hh.text("DepthStratum")),
            "rectangle": rectangle,
            "duration": hh.number("HaulDur", required=True),
            "latitude": latitude,
            "longitude": np.where(on_border, -9.0, longitude),
            **{name: hh.text(column) for name, column in texts.items()},
            **{name: hh.number(column) for name, column in numbers.items()},
            "hour": time // 100 + time % 100 / 60,
            "validity": hh.text("HaulVal", required=True).str.upper(),
            "data_type": hh.text("DataType", required=True).str.upper(),
            "recording": hh.text("StdSpecRecCode"),
        }
    )


def _species_codes(records: dict[str, Records]) -> dict[str, pd.DataFrame]:
    """Return each record's code as written, and its species: the valid AphiaID that any record gives that code."""
    codes: dict[str, pd.DataFrame] = {
        kind: pd.DataFrame(
            {
                "system": records[kind].text("SpecCodeType").fillna(""),
                "code": records[kind].number("SpecCode", required=True),
                "species": records[kind].number("ValidAphiaID"),
            }
        )
        for kind in ("HL", "CA")
        if kind in records
    }
    known = pd.concat(codes.values()).dropna().drop_duplicates(["system", "code"])
    systems = set()
    for table in codes.values():
        found = np.append(known["species"], np.nan)[match(table[["system", "code"]], known[["system", "code"]])]
        valid = table["species"].fillna(pd.Series(found))
        table["species"] = valid.fillna(table["code"])
        systems |= set(table["system"].where(valid.isna(), "W")[table["species"].notna()].unique())
    if len(systems) > 1:
        warn("The file mixes TSN and WoRMS codes, so one species may have two. Give both to species= to join them.")
    return codes


def _length_cm(records: Records) -> Floats:
    size, unit = records.number("LngtClass", required=True), records.text("LngtCode", required=True)
    records.refuse(~np.isnan(size) & unit.notna() & ~unit.isin(_PER_CM), "LngtCode must be one of . 0 1 2 5")
    return size / unit.map(_PER_CM).to_numpy(dtype=float)


def _measured(hl: Records, hauls: pd.DataFrame, codes: pd.DataFrame) -> pd.DataFrame:
    """Return the HL records that name a species, with numbers and weights as they were in the haul."""
    haul = pd.Index(hauls["tow"]).get_indexer(_haul_ids(hl))
    hl.refuse(haul < 0, "the record's haul has no HH record. Add the haul, or remove its records")
    per_hour = (hauls["data_type"] == "C").to_numpy()[haul]
    share = np.where(per_hour, hauls["duration"].to_numpy()[haul] / 60, 1)
    factor, number = hl.number("SubFactor", required=True), hl.number("HLNoAtLngt", required=True)
    hl.refuse((factor == 0) & (number > 0), "SubFactor is 0. It is 1, or -9, where nothing was subsampled")
    table = codes[["code", "species"]].assign(
        haul=haul,
        sex=hl.text("Sex"),
        category=hl.text("CatIdentifier"),
        length=_length_cm(hl),
        count=number * np.nan_to_num(factor, nan=1) * share,
        total=hl.number("TotalNo") * share,
        weight=hl.number("CatCatchWgt") * share / 1000,
        uncounted=hl.text("SpecVal").isin(_UNCOUNTED),
        caught=(number > 0) | (hl.number("TotalNo") > 0),
    )
    if (nameless := table["species"].isna() & table["caught"]).any():
        warn(f"HL records with fish but no species are left out: line {listing(hl.lines[nameless])}.")
    return table[table["species"].notna()].astype({"species": int})


def _reasons(hauls: pd.DataFrame, measured: pd.DataFrame, validity: list[str]) -> pd.Series:
    """Say why each haul is set aside; missing for those that are kept."""
    caught = hauls.index.isin(measured["haul"][measured["caught"]])
    lifeless = (hauls["validity"] == "N") & ~caught
    reason = ("HaulVal " + hauls["validity"].fillna("missing")).mask(hauls["validity"].isin(validity))
    faults = {
        "no duration": ~(hauls["duration"] > 0) & ~lifeless,
        "no known DataType": ~hauls["data_type"].isin(["C", "R", "S", "P"]) & caught,
        "no species recorded": (hauls["recording"] == "0") & ~lifeless,
    }
    for fault, bad in faults.items():
        reason = reason.mask(reason.isna() & bad, fault)
    return reason


def _one_species(measured: pd.DataFrame, specimens: pd.DataFrame, codes: list[int]) -> tuple[pd.DataFrame, ...]:
    named = measured["species"][measured["code"].isin(codes) | measured["species"].isin(codes)].unique()
    if not len(named):
        common = listing(measured["species"].value_counts().index, most=8)
        raise InputError(f"The file has no catch of species {listing(codes)}. Its commonest codes are {common}.")
    return tuple(t[t["species"].isin([*named, *codes])].assign(species=named.min()) for t in (measured, specimens))


def _partly_recorded(hauls: pd.DataFrame) -> pd.Series:
    return (
        hauls["recording"].notna() & (hauls["recording"] != "1") & (hauls["validity"] != "N") & hauls["reason"].isna()
    )


def _set_aside_unrecorded(hauls: pd.DataFrame, measured: pd.DataFrame) -> None:
    """Where only some species were recorded, a zero counts if the same cruise reports the species under that code."""
    cruise = group(hauls[["year", "quarter", "country", "ship", "recording"]])[0]
    unseen = ~np.isin(cruise, cruise[measured["haul"]])
    hauls["reason"] = hauls["reason"].mask(_partly_recorded(hauls) & unseen, "species not recorded")
    with collect():
        catches = _catches(measured, hauls)
    unknown = hauls["tow"].isin(catches["tow"][catches["catch"].isna()])
    hauls["reason"] = hauls["reason"].mask(hauls["reason"].isna() & unknown, "species not counted")


def _report(hauls: pd.DataFrame, measured: pd.DataFrame, *, of_one_species: bool) -> None:
    counts = hauls["reason"].value_counts()
    reasons = listing((f"{reason} ({count:,})" for reason, count in counts.items()), most=10)
    if counts.sum() == len(hauls):
        raise InputError(f"Every haul would be set aside: {reasons}. See validity=.")
    if len(counts):
        warn(f"{counts.sum():,} of {plural(len(hauls), 'haul')} set aside: {reasons}. See the detail 'set_aside'.")
    kept = hauls[hauls["reason"].isna()]
    if not of_one_species and (partial := int(_partly_recorded(hauls).sum())):
        warn(
            f"In {plural(partial, 'haul')} only some species were recorded (StdSpecRecCode), so the zeros of others "
            "may be false. With species=, such hauls are set aside where they must be."
        )
    if (kept.groupby("year")["quarter"].nunique() > 1).any():
        concern('A year has hauls from several quarters. Pass by="quarter" to stratified_index to keep them apart.')
    if not of_one_species:
        empty = ~kept.index.isin(measured["haul"]) & (kept["validity"] != "N")
        tell = warn if empty.mean() > 0.25 else note
        if empty.any():
            tell(f"{plural(int(empty.sum()), 'haul')} without any catch record kept, as zero catches.")


def _tows(hauls: pd.DataFrame) -> pd.DataFrame:
    tows = hauls.drop(columns="reason").reset_index(drop=True)
    towed = tows["duration"] > 0
    tows.insert(4, "effort", tows["duration"].where(towed, tows["duration"][towed].median() if towed.any() else 30))
    if not towed.all():
        note(f"{plural(int((~towed).sum()), 'haul')} without oxygen and not towed: zero catches at the median effort.")
    if tows["stratum"].isna().all():
        note("The file has no strata, so each statistical rectangle is a stratum.")
        tows["stratum"] = tows["rectangle"]
    if lacking := int(tows["stratum"].isna().sum()):
        concern(f"{plural(lacking, 'haul')} without a stratum, given the stratum 'unknown'. Assign them one.")
    return tows.fillna({"stratum": "unknown"})


def _catches(measured: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """Add up the sexes and size categories. TotalNo and the weight repeat on each of a category's records."""
    by_part = measured.groupby(["haul", "species", "code", "category", "sex"], dropna=False)
    parts = by_part.agg(total=("total", "first"), weight=("weight", "first"), uncounted=("uncounted", "any"))
    raised = by_part["count"].sum(min_count=1)
    unmeasured = raised.isna() | ((raised == 0) & (parts["total"] > 0))
    parts["catch"] = raised.mask(unmeasured, parts["total"]).mask(parts["uncounted"])
    parts = parts.reset_index()
    if (differs := (parts["total"] > 0) & ((parts["catch"] - parts["total"]).abs() > 0.1 * parts["total"] + 2)).any():
        concern(
            "The raised numbers at length, which are used, differ from TotalNo by over 10% in the hauls "
            f"{listing(hauls['tow'].take(parts['haul'][differs].unique()), most=3)}."
        )
    # Sexes that were weighed together each carry the weight of both.
    again = parts.duplicated(["haul", "species", "code", "category", "weight"]) & parts["weight"].notna()
    parts["weight"] = parts["weight"].mask(again, 0).mask(parts["uncounted"])
    sums = parts.groupby(["haul", "species"])[["catch", "weight"]].sum(skipna=False).reset_index()
    sums.insert(0, "tow", hauls["tow"].array.take(sums.pop("haul")))
    return sums


def _lengths(measured: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    counted = ~measured.groupby(["haul", "species"])["uncounted"].transform("any")
    usable = measured[counted & measured["length"].notna() & (measured["count"] > 0)]
    sums = usable.groupby(["haul", "species", "sex", "length"], dropna=False)["count"].sum().reset_index()
    sums.insert(0, "tow", hauls["tow"].array.take(sums.pop("haul")))
    return sums.assign(sex=sums["sex"].fillna("U"))


def _specimen_hauls(ca: Records, hauls: pd.DataFrame) -> pd.Series:
    """Return each record's haul. One that names none takes the ship's only haul of that quarter in its rectangle."""
    tow = _haul_ids(ca)
    place = {"year": _whole(ca, "Year"), "quarter": ca.text("Quarter"), "country": ca.text("Country")}
    place |= {"ship": ca.text("Ship"), "rectangle": ca.text("AreaCode")}
    only = hauls.dropna(subset="rectangle").drop_duplicates(list(place), keep=False)
    lost = np.flatnonzero(~tow.isin(hauls["tow"]))
    if len(lost) and len(only):
        found = match(pd.DataFrame(place).take(lost), only[list(place)])
        tow.iloc[lost[found >= 0]] = only["tow"].to_numpy()[found[found >= 0]]
        if placed := int((found >= 0).sum()):
            note(f"{plural(placed, 'CA record')} without a haul given to the ship's only haul in their rectangle.")
    return tow


def _specimens(ca: Records | None, codes: pd.DataFrame | None, hauls: pd.DataFrame) -> pd.DataFrame:
    if ca is None or codes is None:
        kinds = {"tow": "str", "year": int, "quarter": int, "species": int, "sex": "str", "length": float, "age": float}
        kinds |= {"plus_group": bool, "weight": float, "maturity": "str", "area_code": "str"}
        return pd.DataFrame(columns=list(kinds)).astype(kinds)
    fish = np.nan_to_num(ca.number("CANoAtLngt", required=True), nan=1)
    ca.refuse(fish % 1 != 0, "the number of fish is no whole number")
    ca.refuse(np.cumsum(fish) > _MAX_SPECIMENS, f"the specimens are past the limit of {_MAX_SPECIMENS:,} fish")
    table = pd.DataFrame(
        {
            "tow": _specimen_hauls(ca, hauls),
            "year": _whole(ca, "Year"),
            "quarter": _whole(ca, "Quarter"),
            "species": codes["species"],
            "sex": ca.text("Sex").fillna("U"),
            "length": _length_cm(ca),
            "age": ca.number("AgeRings"),
            "plus_group": ca.text("PlusGr") == "+",
            "weight": ca.number("IndWgt") / 1000,
            "maturity": ca.text("Maturity"),
            "area_code": ca.text("AreaCode"),
        }
    )
    copies = np.where(table["species"].isna(), 0, fish).astype(int)
    return table.take(np.repeat(np.arange(len(table)), copies)).astype({"species": int}).reset_index(drop=True)


def _countable(catches: pd.DataFrame) -> pd.DataFrame:
    """Leave out the species that were never counted, for which there can be no index."""
    never = ~catches["catch"].notna().groupby(catches["species"]).transform("any")
    if never.any():
        warn(f"Species that are listed but never counted are left out: {listing(catches['species'][never].unique())}.")
    catches = catches[~never].reset_index(drop=True)
    if (unknown := catches["catch"].isna()).any():
        warn(
            f"{plural(int(unknown.sum()), 'catch', 'catches')} invalid or not counted, and so missing: species "
            f'{listing(catches["species"][unknown].unique())}. Pass missing="drop" to stratified_index.'
        )
    return catches
