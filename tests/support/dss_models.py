"""Small OpenDSS models that between them hold each element, connection, load law and control.

A seed changes the figures and never the shape, so every seed of a model shares one program.
"""

import re

import numpy as np

# ~12 is a figure within 30% of 12, drawn anew for each seed.
_TRUNK = """
New Circuit.test Bus1=sub BasekV=69 pu=1.02 Angle=~20 MVAsc3=~900 MVAsc1=1000
New Transformer.sub Buses=[sub a] Conns=[delta wye] kVs=[69 12.47] kVAs=[15000 15000] XHL=~6
~ %LoadLoss=~0.6 %NoLoadLoss=~0.1 %IMag=~0.4
New LineCode.main NPhases=3 Units=km RMatrix=[0.28|0.09 0.27|0.1 0.09 0.29]
~ XMatrix=[0.65|0.31 0.66|0.26 0.24 0.64] CMatrix=[10|-3 10|-2 -1 9]
New LineCode.two NPhases=2 Units=km R1=~0.6 X1=~0.5 R0=~1 X0=~1.5
New LineCode.one NPhases=1 Units=km RMatrix=[~0.8] XMatrix=[~0.8]
New Line.ab Bus1=a Bus2=b LineCode=main Length=~1.5
New Line.bc Bus1=b Bus2=c LineCode=main Length=~1200 Units=m
New Line.cd Bus1=c Bus2=d LineCode=main Length=~0.8 Units=mi
New Line.ce Bus1=c.1.3 Bus2=e.1.3 LineCode=two Length=~1
New Line.ef Bus1=e.3 Bus2=f.3 LineCode=one Length=~1
New Load.b Bus1=b kV=12.47 kW=~600 kvar=~350
New Load.d Bus1=d Conn=delta kV=12.47 kW=~900 kvar=~600
New Load.e Bus1=e.1 Phases=1 kV=7.2 kW=~200 kvar=~120
New Load.f Bus1=f.3 Phases=1 kV=7.2 kW=~300 kvar=~200
"""
_BASES = """
Set VoltageBases=[69 12.47 4.16 0.48 0.208]
CalcVoltageBases
"""

_ELEMENTS = """
New WireData.phase GMRac=0.0244 Diam=0.721 Rac=0.306 RUnits=mi RadUnits=in GMRUnits=ft
New LineGeometry.pole NConds=4 NPhases=3 Units=ft Reduce=No
~ Cond=1 Wire=phase X=-4 H=28 Units=ft Cond=2 Wire=phase X=-1.5 H=28 Units=ft
~ Cond=3 Wire=phase X=3 H=28 Units=ft Cond=4 Wire=phase X=0 H=24 Units=ft
New Line.neutral Bus1=b.1.2.3.0 Bus2=n.1.2.3.4 Geometry=pole Length=~2 Units=km
New Reactor.earth Bus1=n.4 Phases=1 R=~10 X=0
New Load.n Bus1=n.2.4 Phases=1 kV=7.2 kW=~250 kvar=~100
New Line.parallel Bus1=a Bus2=b LineCode=main Length=~3
New Line.loop Bus1=b Bus2=d LineCode=main Length=~5
New Line.switch Bus1=d Bus2=g Switch=Yes
New Reactor.series Bus1=g Bus2=h R=~0.1 X=~1
New Capacitor.series Bus1=h Bus2=i Cuf=~2000
New Load.i Bus1=i kV=12.47 kW=~200 pf=0.9
New Reactor.shunt Bus1=i kV=12.47 kvar=~100 Rp=~90000
New Line.open Bus1=d Bus2=dead LineCode=main Length=1
New Line.dead Bus1=dead Bus2=deader LineCode=main Length=1
New Load.dead Bus1=deader kV=12.47 kW=100
New Line.off Bus1=a Bus2=d LineCode=main Length=1 Enabled=No
New Line.tie Bus1=a Bus2=c LineCode=main Length=~4
New Vsource.second Bus1=far BasekV=12.47 pu=1.0 Angle=-11 Z1=[~9 ~20] Z0=[~12 ~30] Z2=[~9 ~24]
New Line.far Bus1=far Bus2=d LineCode=main Length=~3
New Capacitor.wye Bus1=c kV=12.47 NumSteps=3 kvar=[150 150 150] States=[1 0 1]
New Capacitor.delta Bus1=d Conn=delta kV=12.47 kvar=~200
New Capacitor.steps Bus1=g Conn=delta kV=12.47 NumSteps=2 kvar=[40 40]
New Capacitor.star Bus1=b Bus2=b.4.4.4 kV=12.47 kvar=~200
New Capacitor.one Bus1=f.3 Phases=1 kV=7.2 kvar=~80
New Capacitor.across Bus1=e.1.3 Phases=1 Conn=delta kV=12.47 kvar=~50
New Capacitor.filter Bus1=i kV=12.47 kvar=~100 R=~2 XL=~60
New Capacitor.opened Bus1=c kV=12.47 kvar=900
"""
_OPENED = """
Open Line.open 1
Open Line.tie 2 2
Open Capacitor.opened 1
"""

_TRANSFORMERS = """
New XfmrCode.three kVs=[12.47 4.16] kVAs=[750 750] XHL=~4 %LoadLoss=~1 %NoLoadLoss=~0.2
New XfmrCode.open Phases=1 kVs=[7.2 4.16] kVAs=[250 250] XHL=~3
New Transformer.yy XfmrCode=three Buses=[b yy] Taps=[1 1.025]
New Transformer.dy XfmrCode=three Buses=[b dy] Conns=[delta wye] LeadLag=Lead
New Transformer.yd XfmrCode=three Buses=[c.1.2.3.4 yd] Conns=[wye delta] Wdg=1 Rneut=-1
New Transformer.gd XfmrCode=three Buses=[c gd] Conns=[wye delta]
New Transformer.dd XfmrCode=three Buses=[d dd] Conns=[delta delta]
New Transformer.zn XfmrCode=three Buses=[d zn.1.2.3.4] Conns=[delta wye] Wdg=2 Rneut=~1 Xneut=~1
New Transformer.o1 XfmrCode=open Buses=[d.1 oo.1.2]
New Transformer.o2 XfmrCode=open Buses=[d.2 oo.2.3]
New Transformer.service Phases=1 Windings=3 Buses=[f.3 home.1.0 home.0.2] kVs=[7.2 0.12 0.12]
~ kVAs=[50 50 50] %Rs=[0.6 1.2 1.2] XHL=~2 XHT=2 XLT=1.4 %NoLoadLoss=~0.2
New Transformer.tertiary Windings=3 Buses=[a t2 t3] Conns=[wye wye delta] kVs=[12.47 4.16 0.48]
~ kVAs=[900 900 300] XHL=~6 XHT=8 XLT=4
New AutoTrans.auto Phases=3 Windings=2 Buses=[a auto] Conns=[s w] kVs=[12.47 4.16]
~ kVAs=[900 900] XHX=~5
New Load.yy Bus1=yy.1 Phases=1 kV=2.4 kW=~120 pf=0.9
New Load.dy Bus1=dy.2 Phases=1 kV=2.4 kW=~120 pf=0.9
New Load.yd Bus1=yd.1.2 Phases=1 Conn=delta kV=4.16 kW=~120 pf=0.9
New Load.gd Bus1=gd Conn=delta kV=4.16 kW=~200 pf=0.9
New Load.dd Bus1=dd.2.3 Phases=1 Conn=delta kV=4.16 kW=~120 pf=0.9
New Load.zn Bus1=zn.1 Phases=1 kV=2.4 kW=~60 pf=0.9
New Load.oo Bus1=oo Conn=delta kV=4.16 kW=~200 pf=0.9
New Load.home1 Bus1=home.1 Phases=1 kV=0.12 kW=~9 pf=0.9
New Load.home2 Bus1=home.1.2 Phases=1 kV=0.24 kW=~20 pf=0.9
New Load.t2 Bus1=t2.3 Phases=1 kV=2.4 kW=~120 pf=0.9
New Load.t3 Bus1=t3 Conn=delta kV=0.48 kW=~100 pf=0.9
New Load.auto Bus1=auto kV=4.16 kW=~200 pf=0.9
"""

_CONNECTIONS = (
    "Bus1=c kV=12.47",
    "Bus1=d Conn=delta kV=12.47",
    "Bus1=e.1.3 Phases=2 kV=12.47",
    "Bus1=d Phases=2 Conn=delta kV=12.47",
    "Bus1=f.3 Phases=1 kV=7.2",
    "Bus1=e.3.1 Phases=1 Conn=delta kV=12.47",
)
# The feeder is near 1 pu, so these put a load in its band, under it, over it and under `VLowpu`.
_BANDS = (
    "VMinpu=0.8 VMaxpu=1.2",
    "VMinpu=1.1 VMaxpu=1.2",
    "VMinpu=0.7 VMaxpu=0.8",
    "VLowpu=1.1 VMinpu=1.2 VMaxpu=1.3",
)

_HOLDER = """
New Generator.pv Bus1=d Conn=delta kV=12.47 kW=~500 Model=3 Vpu=1.0 Maxkvar=4000 Minkvar=-4000
"""

_REGULATORS = """
New XfmrCode.single Phases=1 kVs=[7.2 7.2] kVAs=[2000 2000] XHL=0.1 %LoadLoss=0.02
New XfmrCode.across Phases=1 kVs=[12.47 12.47] kVAs=[2000 2000] XHL=0.1 %LoadLoss=0.02
New RegControl.ganged Transformer=sub Winding=2 VReg=124 Band=2 PTRatio=60 PTPhase=max
New Transformer.p1 XfmrCode=single Buses=[d.1 r.1]
New Transformer.p2 XfmrCode=single Buses=[d.2 r.2]
New Transformer.p3 XfmrCode=single Buses=[d.3 r.3]
New RegControl.p1 Transformer=p1 Winding=2 VReg=122 Band=2 CTPrim=100 R=~2 X=~3 Delay=30
New RegControl.p2 Transformer=p2 Winding=2 VReg=122 Band=2 CTPrim=100 LDC_Z=~3 Delay=30
New RegControl.p3 Transformer=p3 Winding=2 VReg=124 Band=2 Bus=s.3 VLimit=127 Delay=30
New Line.rs Bus1=r Bus2=s LineCode=main Length=~4
New Load.s Bus1=s kV=12.47 kW=~1200 kvar=~700
New Transformer.ab XfmrCode=across Buses=[s.1.2 v.1.2]
New Transformer.cb XfmrCode=across Buses=[s.3.2 v.3.2]
New Line.common Bus1=s.2 Bus2=v.2 LineCode=one Length=0.01
New RegControl.ab Transformer=ab Winding=2 VReg=125 Band=2 PTRatio=103.9 Delay=45
New RegControl.cb Transformer=cb Winding=2 VReg=125 Band=2 PTRatio=103.9 Delay=45 MaxTapChange=1
New Load.v Bus1=v Conn=delta kV=12.47 kW=~300 kvar=~150
New Transformer.dy Buses=[c w] Conns=[wye delta] kVs=[12.47 4.16] kVAs=[900 900] XHL=~4
New RegControl.dy Transformer=dy Winding=2 TapWinding=2 VReg=121 Band=2 PTRatio=34.7 PTPhase=2
~ Delay=45
New Load.w Bus1=w.1.2 Phases=1 Conn=delta kV=4.16 kW=~200 kvar=~100
New Transformer.back XfmrCode=single Buses=[f.3 x.3]
New RegControl.back Transformer=back Winding=2 VReg=126 Band=2 Reversible=Yes RevNeutral=Yes
~ RevThreshold=20 Delay=45
New Generator.x Bus1=x.3 Phases=1 kV=7.2 kW=~100 pf=1
New Capacitor.kvar Bus1=d kV=12.47 NumSteps=2 kvar=[200 200] States=[0 0]
New CapControl.kvar Capacitor=kvar Element=Line.cd Type=kvar OnSetting=~600 OffSetting=-100
New Capacitor.volts Bus1=s kV=12.47 kvar=150
New CapControl.volts Capacitor=volts Element=Line.rs Terminal=2 Type=voltage OnSetting=114
~ OffSetting=119 PTPhase=avg Delay=60 DelayOff=60
New Capacitor.amps Bus1=f.3 Phases=1 kV=7.2 kvar=100 States=[0]
New CapControl.amps Capacitor=amps Element=Line.ef Type=current CTRatio=1 OnSetting=~15
~ OffSetting=5
New Capacitor.pf Bus1=c kV=12.47 kvar=300 States=[0]
New CapControl.pf Capacitor=pf Element=Line.bc Type=pf OnSetting=0.95 OffSetting=-0.98
New Capacitor.clock Bus1=b kV=12.47 kvar=150
New CapControl.clock Capacitor=clock Element=Line.ab Type=time OnSetting=8 OffSetting=20
New Capacitor.guarded Bus1=b kV=12.47 kvar=150
New CapControl.guarded Capacitor=guarded Element=Line.ab Type=kvar OnSetting=9000 OffSetting=-9000
~ VoltOverride=Yes VMin=110 VMax=120
"""


def _laws() -> str:
    """Every law of a load in every band and connection."""
    extra = "CVRWatts=~0.8 CVRVars=~3 ZIPV=[0.3 0.2 0.5 1.2 -0.6 0.4 0.6]"
    lines = [
        f"New Load.m{model}_{c}_{b} {connection} Model={model} {band} kW=~6 kvar=~3 {extra}"
        for model in range(1, 9)
        for c, connection in enumerate(_CONNECTIONS)
        for b, band in enumerate(_BANDS)
    ]
    return "\n".join(lines) + (
        "\nNew Load.fixed Bus1=c kV=12.47 kW=~90 pf=-0.9 Status=Fixed"
        "\nNew Load.exempt Bus1=c kV=12.47 kVA=~90 pf=0.8 Status=Exempt"
        "\nNew Load.allocated Bus1=c kV=12.47 XfkVA=~150 AllocationFactor=0.4"
        "\nNew Load.billed Bus1=c kV=12.47 kWh=~9000\n"
    )


def _generation() -> str:
    """Every law of a generator, PV system and store in every band, in wye and in delta."""
    kinds = [f"Generator.g{model} Model={model} kW=~9 kvar=~4" for model in (1, 2, 4, 5, 7)]
    kinds += [f"PVSystem.p{model} Model={model} Pmpp=~9 kVA=9 pf=0.9" for model in (1, 2)]
    kinds += ["Storage.out kWRated=9 kVA=12 State=Discharging %Discharge=~50 pf=0.9"]
    kinds += ["Storage.in kWRated=9 kVA=12 %Stored=50 State=Charging %Charge=~50"]
    lines = [
        f"New {name}_{c}_{b} {_CONNECTIONS[c]} {rest} {band}"
        for name, _, rest in (kind.partition(" ") for kind in kinds)
        for c in (0, 1, 4, 5)
        for b, band in enumerate(_BANDS[:3])
        # Two faults of the engine's, outside the band, that are not copied: see docs/opendss.md.
        if not (b and c == 5) and not (b == 1 and name.endswith("g7"))
    ]
    return "\n".join(lines) + (
        "\nNew Generator.fixed Bus1=c kV=12.47 kW=~90 pf=0.9 Status=Fixed"
        "\nNew Storage.idle Bus1=c kV=12.47 kWRated=~500"
        "\nSet GenMult=0.8\n"
    )


MODELS = {
    "plain": _TRUNK + _BASES,
    "elements": _TRUNK + _ELEMENTS + _BASES + _OPENED,
    "transformers": _TRUNK + _TRANSFORMERS + _BASES,
    "laws": _TRUNK + _laws() + _BASES,
    "generation": _TRUNK + _generation() + _BASES,
    "held voltage": _TRUNK + _HOLDER + _BASES,
    "controls": _TRUNK + _REGULATORS + _BASES,
}


def script(name: str, seed: int = 0) -> str:
    """The text of one of `MODELS`."""
    draw = np.random.default_rng(seed).uniform
    return re.sub(r"~([\d.]+)", lambda at: f"{float(at[1]) * draw(0.7, 1.3):.5g}", MODELS[name])


def write_model(folder, name: str = "plain", seed: int = 0, more: str = ""):
    """The path of a master file that holds one of `MODELS`, and then `more`."""
    path = folder / "Master.dss"
    path.write_text(script(name, seed) + more + "\n", "utf-8")
    return path
