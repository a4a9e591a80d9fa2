"""Small invented files in each format."""

import pandas as pd

import pyfishidx as fi

SS3_330 = """#V3.30
2001 # first year
2006
1
12
2
1
2 # sexes
4
1
3
1 -1 1 1 0 Trawlers
3 1 1 2 0 Spring # the survey
3 1 1 2 0 Larvae
-999 1 1 0 0.01
2001 1 1 500 0.01
-9999 0 0 0 0
1 1 0 0
2 0 0 0
3 0 -1 0
#_year month fleet obs se_log
2001 7 1 3.5 0.3 # kept
2002 4 2 120 0.2
# a remark between rows
2003 4 -2 1 1
2002 7 1 2.5 0.3
-2004 4 2 90 0.25
-9999 1 1 1 1
0 # discards
0 # mean sizes
1 # population bins
1
-1 0.001 0 0 0 0 1
-1 0.001 0 0 0 0 1
-1 0.001 0 0 0 0 1
3
10 20 30
2001 7 1 3 0 50 1 2 3 4 5 6
-9999 0 0 0 0 0 0 0 0 0 0 0
3
1 2 3
2
0.5 1.5 2.5 3.5 4.5
0.1 0.1 0.1 0.1 0.1
0.5 1.5 2.5 3.5 4.5
0.3 0.3 0.3 0.3 0.3
-1 0.001 0 0 0 0 1
-1 0.001 0 0 0 0 1
-1 0.001 0 0 0 0 1
1
2002 4 2 3 0 2 -1 -1 30 1 2 3 4 5 6
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0
0
0
0
0
0
0
999
"""

SS3_324 = """2001 2006
2 # seasons
3 9
1
1 1 1
Trawlers%Spring
-1 0.5 timing
1 1
1
0.01
1
4
0
1
500 2001 1
2 # index rows
1 1 0
2 0 0
2001 1 1 3.5 0.3
2002 2 2 120 0.2
0
0
0
30
1
0 0.001 0
3
10 20 30
0 # length rows
3
1 2 3
1
0.5 1.5 2.5 3.5 4.5
0.1 0.1 0.1 0.1 0.1
1 # age rows
1
0
2001 1 1 0 0 1 -1 -1 20 5 3 1
0
0
0
0
0
0
999
"""

LOWESTOFT = """Invented surveys
102
Autumn trawl
2001 2003
1 1 0.7 0.8
1 2
10 420 150
20 700 -1
10 0 160
Eggs
2002 2003
1 1 0 0
-1 -1
1 5200
1 NA
"""

MATRIX = "Invented catches\n1 2\n2001 2002\n1 3\n1\n510 220 41\n480 0 57\n"


def _asap():
    """Three years, two ages, one fleet and two indices."""
    by_age, selectivity, with_total = "0.2 0.3\n" * 3, "0.5 1 0 1\n" * 8, "5 4 9\n" * 3
    items = ["3\n", "2001\n", "2\n", "1\n", "1\n", "2\n", by_age, "0\n", "0.25\n", by_age, "1\n", by_age, "1\n" * 6]
    items += ["1\n" * 3, "1\n", selectivity, "1\n", "2\n", "1 2\n", "1\n", "0\n", "0\n", with_total, with_total, by_age]
    items += ["2 2\n", "2 2\n", "1 1\n", "4 10\n", "-1 -1\n", "1 1\n", "1 1\n", "2 2\n", "1 0\n", "1 0\n"]
    items += [selectivity, selectivity, "2001 12 0.3 8 4 25\n2002 0 0 0 0 0\n2003 9 0.25 4 5 20\n"]
    items += ["2001 -999 0 0 0 0\n2002 7 0.5 0 0 0\n2003 6 0.5 0 0 0\n", "1\n", "-23456\n"]
    return "".join(f"# next\n{item}" for item in items) + "#$Boats\n#$Spring\n#$Autumn\n"


ASAP = _asap()

_KEY = "Year,Quarter,Country,Ship,Gear,StNo,HaulNo"
DATRAS = f"""RecordType,{_KEY},Stratum,StatRec,HaulDur,HaulVal,DataType,StdSpecRecCode,ShootLat,ShootLong
HH,2020,1,NO,S1,GOV,-9,1,A,41E7,30,V,C,1,56.2,-2.5
HH,2020,1,NO,S1,GOV,2,2,A,41E1,30,V,R,1,56.2,-9.0000
HH,2020,1,NO,S1,GOV,3,3,A,41E7,20,V,S,1,56.2,-9
HH,2020,1,NO,S1,GOV,4,4,A,41E7,30,I,R,1,56.2,-2.5
HH,2020,1,NO,S1,GOV,5,5,A,41E7,0,N,C,1,56.2,-2.5
HH,2020,1,DK,S2,GOV,6,6,A,41E7,30,V,R,2,56.2,-2.5
RecordType,{_KEY},SpecCodeType,SpecCode,SpecVal,Sex,TotalNo,CatIdentifier,SubFactor,CatCatchWgt,LngtCode,LngtClass,\
HLNoAtLngt,ValidAphiaID
HL,2020,1,NO,S1,GOV,-9,1,T,164712,1,-9,24,1,2,6000,1,30,12,126436
HL,2020,1,NO,S1,GOV,2,2,W,126436,1,F,26,1,2,5000,1,30,12,126436
HL,2020,1,NO,S1,GOV,2,2,W,126436,1,F,26,1,2,5000,1,40,1,126436
HL,2020,1,NO,S1,GOV,2,2,W,126436,1,M,3,1,-9,900,1,30,3,126436
HL,2020,1,NO,S1,GOV,2,2,W,126417,4,-9,70,1,1,-9,-9,-9,-9,126417
HL,2020,1,NO,S1,GOV,4,4,W,126436,1,-9,999,1,1,-9,1,30,999,126436
HL,2020,1,DK,S2,GOV,6,6,W,126417,1,-9,5,1,1,100,0,125,5,126417
RecordType,{_KEY},SpecCodeType,SpecCode,LngtCode,LngtClas,Sex,Age,NoAtALK,IndWgt
CA,2020,1,NO,S1,GOV,-9,1,T,164712,1,30,F,2,2,250
CA,2020,1,NO,S1,GOV,2,2,T,164712,.,400,F,3,1,-9.0000
CA,2020,1,NO,S1,GOV,4,4,T,164712,1,30,M,2,1,240
"""


def saved(folder, text, name="sample.dat"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def yearly(**changes):
    """A series without 2003, whose first year has a CV of one half."""
    return pd.DataFrame({"year": [2001, 2002, 2004], "index": [100.0, 80, 60], "se": [50.0, 20, 6]} | changes)


def at_age(**changes):
    columns = {"year": [2001] * 3 + [2003] * 3, "age": [1, 2, 3] * 2, "index": [50.0, 30, 20, 10, 20, 10]}
    return pd.DataFrame(columns | changes)


def surveyed_ages(**options):
    """Return an estimated index, its numbers at length and its numbers at age."""
    made = fi.simulate_survey(seed=3)
    survey = fi.stratified_index(made.table, made.details["strata"])
    lengths, specimens = made.details["lengths"], made.details["specimens"]
    ages = fi.numbers_at_age(survey, lengths, specimens, **{"replicates": 20, "seed": 1} | options)
    return survey, fi.numbers_at_length(survey, lengths), ages
