"""Problem files for other people's experiments. DATA stands for their folder, whose README describes each rig."""

BOREHOLE = """
[units]
temperature = "C"
[parameters]
sand = { value = 2, fit = true }
resistance = { value = 0.1, fit = true }
grout = { value = 3.8e6, fit = true }
[series]
inlet = { column = "T_in" }
outlet = { column = "T_out" }
power = { column = "P" }
fluid = "(inlet + outlet)/2"
[mesh]
interval = [0.024, 0.063, 3]
layers = ["grout", "sand"]
cells = [12, 60]
growth = [1, 1.1]
symmetry = "cylindrical"
extent = 18.3
[model]
capacity = 2.55e6
conductivity = "sand"
initial = 22.09
[model.regions.grout]
capacity = "grout"
conductivity = "log(0.063/0.024)/(2*pi*resistance)"
[boundary.left]
capacity = "7885/(2*pi*0.024)"
flux = "power/(2*pi*0.024*18.3)"
[data]
file = "DATA/borehole/sandbox.csv"
[data.sensors]
fluid = { boundary = "left" }
"""

LUMP = """
[units]
temperature = "C"
[mesh]
interval = [0, 1]
cells = 1
[model]
capacity = "C"
reaction = "U"
ambient = "first-reading"
initial = "first-reading"
[data.sensors]
T1 = { position = [0], lag = "lag" }
"""
HEATER_STEP = f"""
[parameters]
U = {{ value = 0.08, fit = true }}
C = {{ value = 3, fit = true }}
lag = {{ value = 0, fit = true }}
[data]
file = "DATA/heater/step.csv"
{LUMP}
[source]
known = true
factor = 0.032
exact = {{ column = "Q1" }}
"""
HEATER_SINE = f"""
[parameters]
from = "calibration/parameters.toml"
[data]
file = "DATA/heater/sine.csv"
{LUMP}
[source]
varies = "time"
[regularization]
penalty = "h1"
"""

CELL = """
[units]
temperature = "C"
[mesh]
interval = [0, 0.0129]
cells = 40
symmetry = "cylindrical"
extent = 0.06545
[model]
capacity = "c"
conductivity = "k"
initial = "first-reading"
[boundary.right]
transfer = "h"
ambient = 8.0
[data]
file = "DATA/battery/cycle1_temperature.csv"
[data.sensors]
T_surf_C = [0.0129]
"""
BATTERY_CALIBRATION = f"""{CELL}T_core_C = [0]
[parameters]
c = {{ value = 1.3e6, fit = true }}
k = {{ value = 0.8, fit = true }}
h = {{ value = 20, fit = true }}
[series]
I = {{ column = "I_A", file = "DATA/battery/cycle1_current_voltage.csv" }}
V = {{ column = "V_V", file = "DATA/battery/cycle1_current_voltage.csv" }}
joule = "abs(I*(V - 3.3))"
[source]
known = true
exact = "joule/3.4219e-5"
"""
BATTERY_HEAT = f"""{CELL}
[source]
varies = "time"
[probes]
core = [0]
[parameters]
"""
PUBLISHED = {"c": 2107 * 1171.6, "k": 0.404, "h": 39.3}
