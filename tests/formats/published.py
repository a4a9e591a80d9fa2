"""Real files beside what the assessment packages' own readers make of them."""

import gzip

import numpy as np
import pandas as pd

import pyfishidx as fi
from tests.support import reference_data

READERS = {"ss3": fi.read_ss3, "lowestoft": fi.read_lowestoft, "lowestoft_matrix": fi.read_lowestoft}
READERS["asap"] = fi.read_asap
TEXT_FILES = {
    "ss3": "hake_2018_330.ss two_seasons_330.ss vermilion_330.dat no_index_330.dat simple_early_330.dat simple_324.dat"
    " three_seasons_324.dat",
    "lowestoft": "ns_cod.dat mackerel.dat greenland_cod.dat ns_haddock.dat plaice_isis.txt",
    "lowestoft_matrix": "ns_cod_cn.dat ns_haddock_nm.dat herring_pf.dat blue_whiting_la.dat",
    "asap": "yellowtail.dat base3.dat north.dat",
}
TEXT_FILES = [f"{folder}/{name}" for folder, names in TEXT_FILES.items() for name in names.split()]
OBJECTS = ["flr/ple4_index.csv", "spict/pol.rda", "jabba/swordfish_cpue.csv"]
OBJECTS += ["rema/bsai_shortraker.csv", "rema/goa_thornyhead.csv"]
AGE_COMPOSITIONS = ["ss3/hake_2018_330.ss", "ss3/two_seasons_330.ss", "ss3/simple_324.dat"]
DATRAS_FILES = ["datras/ns_ibts_2009_q3.csv.gz", "datras/bits_2009.csv.gz"]

RESAVED = {
    "as published": lambda data: data,
    "CRLF": lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"),
    "BOM": lambda data: b"\xef\xbb\xbf" + data,
    "tabs": lambda data: b"\n".join(
        line if line[:1].isalpha() or b"#$" in line else line.replace(b" ", b"\t") for line in data.split(b"\n")
    ),
    "Latin-1 comments": lambda data: data.replace(b"\n", b"\n# r\xe9vis\xe9 \x85 1 2 3\n", 2),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
}


def source(name):
    return reference_data(f"formats/{name}")


def expected(name, part=""):
    return pd.read_csv(source(f"{name.split('.')[0]}{part}.expected.csv"))


def read(name, path=None):
    package = name.split("/")[0]
    if package in READERS:
        return READERS[package](path or source(name))
    options = {"se": source("jabba/swordfish_se.csv")} if package == "jabba" else {}
    return fi.from_assessment(source(name), package, **options)


def difference(ours, theirs):
    """Return the largest relative difference in their columns. It is infinite if a label, gap or row differs."""
    if len(ours) != len(theirs):
        return np.inf
    worst = 0.0
    for column in theirs if len(theirs) else []:
        a, b = ours[column].to_numpy(), theirs[column].to_numpy()
        if b.dtype.kind not in "if":
            worst = worst if list(a) == list(b) else np.inf
        elif (np.isnan(a) != np.isnan(b)).any():
            worst = np.inf
        else:
            worst = max(worst, np.nanmax(np.abs(a - b) / np.where(b == 0, 1, np.abs(b)), initial=0))
    return worst


def reading_error(name, folder, variant="as published"):
    if name in OBJECTS:
        return difference(read(name).table, expected(name))
    path = folder / "resaved.dat"
    path.write_bytes(RESAVED[variant](source(name).read_bytes()))
    return difference(read(name, path).table, expected(name))


def age_composition_error(name):
    theirs = expected(name, ".agecomp")
    names = {"Yr": "year", "Seas": "season", "FltSvy": "fleet", "Sex": "sex", "Part": "part", "Ageerr": "ageerr"}
    return difference(read(name).details["age_compositions"], theirs.rename(columns=names))


def rewritten(name, path, template=False):
    """Write what was read, and read that."""
    index, package = read(name), name.split("/")[0]
    options = {"template": source(name)} if template else {}
    if package == "ss3":
        fi.write_ss3(index, path, fleet="all", month="keep", **options)
    elif package == "asap":
        fi.write_asap(index, path, **options)
    elif package in READERS:
        fi.write_lowestoft(index, path)
    else:
        return fi.from_assessment(fi.to_assessment(index, package), package)
    return read(name, path)


def round_trip_error(name, folder):
    first, columns = read(name).table, list(expected(name))
    second = rewritten(name, folder / "again.dat", template=first.empty).table
    keys = [column for column in ("fleet", "year") if column in columns and name in OBJECTS]
    first, second = (table.sort_values(keys) if keys else table for table in (first, second))
    return difference(second, first[columns])


def valid_codes(name):
    """Map each species code in the HL records to the valid AphiaID, where the file has one."""
    rows = [line.split(",") for line in gzip.decompress(source(name).read_bytes()).decode().splitlines()]
    header = next(row for row in rows if "HLNoAtLngt" in row)
    code = header.index("SpecCode")
    valid = header.index("ValidAphiaID") if "ValidAphiaID" in header else code
    return {int(row[code]): int(row[valid]) for row in rows if row[0] == "HL" and row[valid]}


def datras_errors(name):
    """Compare the kept hauls' numbers and lengths, and the aged fish. Also count the hauls wrongly kept or lost."""
    ours, theirs = fi.read_datras(source(name)), expected(name).rename(columns={"haul_id": "tow"})
    theirs = theirs[theirs["haul_val"].isin(["V", "N"])]
    misplaced = len(set(theirs["tow"]) ^ set(ours.table["tow"]))
    theirs = theirs[theirs["count"] > 0].rename(columns={"mean_length_cm": "length"})
    theirs["species"] = theirs["spec_code"].map(valid_codes(name))
    a, b = (
        table.assign(cm=table["count"] * table["length"]).groupby(["tow", "species"])[["count", "cm"]].sum()
        for table in (ours.details["lengths"], theirs)
    )
    catches = ours.details["catches"].set_index(["tow", "species"]).reindex(b.index)
    fish = pd.concat([ours.details["specimens"], ours.details["specimens_set_aside"]])["age"].value_counts()
    aged = expected(name, ".ca").groupby("age")["n_fish"].sum()
    errors = {
        "numbers and lengths": difference(a.reset_index(), b.reset_index()),
        "catches": difference(catches, b["count"].to_frame("catch")),
        "aged fish": difference(fish.sort_index().reset_index(), aged.rename("count").reset_index()),
    }
    return errors, misplaced
