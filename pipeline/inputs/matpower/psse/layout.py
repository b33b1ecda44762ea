"""The sections of a RAW file and the fields of their records, by the names that PSS/E gives them.

A layout lists a line's fields as far as they are read. `NAME=1` gives the value of a blank field,
`NAME=` leaves it blank, a bare name is required, and `-` is a field that is passed over.
"""

VERSIONS = (32, 33, 34, 35)
TEXT_FIELDS = ("NAME", "ID", "CKT")


def sections(version: int) -> tuple[str, ...]:
    """The sections in their order, from the buses on. Substations, which follow, are not read."""
    return (
        *("bus", "load", "fixed shunt", "generator", "branch"),
        *(("system switching device",) if version >= 34 else ()),
        *("transformer", "area", "two-terminal DC line", "VSC DC line", "impedance correction"),
        *("multi-terminal DC line", "multi-section line", "zone", "inter-area transfer", "owner"),
        *("FACTS device", "switched shunt", "GNE device", "induction machine"),
    )


def layouts(version: int) -> dict[str, str]:
    """The layout of each kind of line. From version 34, RATE1 to RATE3 of twelve are A to C."""
    wide, nodes = version >= 34, version >= 35
    ratings = "RATEA=0 RATEB=0 RATEC=0" + " -" * 9 * wide
    pairs = " ".join(f"R{pair}=0 X{pair}= SBASE{pair}=" for pair in ("2-3", "3-1"))
    return {
        "case": "IC=0 SBASE=100",
        "bus": "I - BASKV=0 IDE=1 AREA=1 - - VM=1 VA=0 NVHI=1.1 NVLO=0.9",
        "load": "I - STATUS=1 - - PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 - - - DGENP=0 DGENQ=0 DGENF=0",
        "fixed shunt": "I - STATUS=1 GL=0 BL=0",
        "generator": f"I ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {'- ' * nodes}- - - - - - "
        "STAT=1 - PT=9999 PB=-9999",
        "branch": f"I J CKT=1 R=0 X B=0 {'- ' * wide}{ratings} GI=0 BI=0 GJ=0 BJ=0 ST=1",
        "system switching device": f"I J CKT=1 X=0.0001 {ratings} ST=1",
        "transformer": "I J K=0 CKT=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 - - STAT=1",
        "impedance": f"R1-2=0 X1-2 SBASE1-2= {pairs} VMSTAR=1 ANSTAR=0",
        "winding": f"WINDV= NOMV=0 ANG=0 {ratings} COD=0 - {'- ' * nodes}- - - - - TAB=0",
        "two-terminal DC line": "NAME MDC=0 RDC SETVL VSCHD - RCOMP=0",
        "converter": "IP",
        "VSC DC line": "NAME MDC=1 RDC",
        "VSC converter": "IBUS TYPE - DCSET - ALOSS=0 BLOSS=0 MINLOSS=0",
        "multi-terminal DC line": "NAME NCONV NDCBS NDCLN MDC=0",
        "FACTS device": "NAME I J=0 MODE=1",
        "switched shunt": f"I {'- ' * nodes}- - STAT=1 - - - {'- ' * nodes}- - BINIT=0",
        "induction machine": "I - STAT=1",
    }
