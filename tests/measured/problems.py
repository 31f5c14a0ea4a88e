"""Problem files for other people's experiments. DATA stands for their folder, whose README describes each rig."""

import re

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

COPPER = """
[units]
temperature = "K"
[mesh]
interval = [0, 0.003175, 0.02923]
layers = ["copper", "board"]
cells = [6, 40]
growth = [1, 1.08]
[model]
capacity = '''8933/0.063546*(17.72891 + 28.0987*(u/1000) - 31.25289*(u/1000)**2 + 13.97243*(u/1000)**3
    + 0.068611/(u/1000)**2)'''
conductivity = 390
initial = "first-reading"
[model.regions.board]
capacity = { table = [[300, "256*765.3"], [500, "256*1021.1"], [800, "256*1212.8"], [900, "256*1171.1"]] }
conductivity = { table = [[533, 0.0576], [811, 0.085], [1089, 0.125], [1366, 0.183]] }
[boundary.left]
transfer = 13.5
ambient = 298
emissivity = 0.92
surroundings = 289
[data]
file = "DATA/copper/temperature.csv"
[data.sensors]
Temperature = [0.003175]
[source]
boundary = "left"
varies = "time"
factor = 0.92
"""
LINEAR_COPPER = """
[mesh]
interval = [0, 0.02921]
cells = 184
[model]
capacity = "8933*385 if x < 0.003175 else 256*1070"
conductivity = "390 if x < 0.003175 else 0.0576"
initial = "first-reading"
[boundary.left]
transfer = 13.5
ambient = 298
[data]
file = "DATA/copper/temperature.csv"
[data.sensors]
Temperature = [0.003175]
[source]
name = "incident"
boundary = "left"
varies = "time"
factor = 0.92
"""

# A steel disc under a foil heater, with priors that the readings contradict.
DISC_CALIBRATION = """
[parameters]
k = { value = 15, std = 1.5, fit = true }
c = { value = 3.95e6, std = 0.2e6, fit = true }
h = { value = 10, fit = true, bounds = [0, 200] }
hole = 0.999
kc = { value = 0.5, fit = true }   # 0.5 mm layer standing for the contact resistance
cf = { value = 3e6, fit = true }   # and the foil heater
[series]
yb = { column = "y[V]" }
yf = { column = "y_avant[V]" }
volts = { column = "u[V]" }
rear = "yb/42e-6"
front = "yf/42e-6"
watts = "volts**2*48.9/49.3**2"
[mesh]
rectangle = [[0, -0.0005], [0.0375, 0.015]]
symmetry = "cylindrical"
x = { cuts = [0.01, 0.03], cells = [4, 8, 3] }
y = { cuts = [0, 0.01], cells = [2, 8, 2] }
[time]
step = 1
substeps = 2
[model]
capacity = "cf*(1 - hole*(x > 0.03)) if y < 0 else c*(1 - hole*(x < 0.01)*(y > 0.01))"
conductivity = "kc*(1 - hole*(x > 0.03)) if y < 0 else k*(1 - hole*(x < 0.01)*(y > 0.01))"
initial = "first-reading"
[boundary.all]
transfer = "h"
ambient = "first-reading"
[boundary.heater]
where = "y < -0.00049 and x < 0.03001"
flux = 0
[data]
file = "DATA/disc/run1.txt"
time_unit = "ms"
[data.sensors]
rear = [0, 0.01]
front = [0, -0.0005]
[[source]]
name = "heater"
boundary = "heater"
varies = "time"
known = true
exact = "watts/(pi*0.03**2)"
[uncertainty]
discretisation = false
"""

# A borehole whose log begins ten hours after its heating.
LATE_BOREHOLE = """
[units]
temperature = "C"
[parameters]
k = { value = 2, fit = true }
Rb = { value = 0.1, fit = true }
[series]
P = { column = "P [W]", before = "first" }
[mesh]
interval = [0.02, 0.0665, 6]
layers = ["grout", "ground"]
cells = [6, 50]
growth = [1, 1.12]
symmetry = "cylindrical"
extent = 150
[time]
start = 0
step = 300
[model]
capacity = 2.3e6
conductivity = "k"
initial = 11.7
[model.regions.grout]
conductivity = "log(0.0665/0.02)/(2*pi*Rb)"
[data]
file = "DATA/borehole/linz.csv"
[data.sensors]
"Tf [degC]" = [0.02]
[[source]]
boundary = "left"
known = true
exact = "P/(2*pi*0.02*150)"
"""

# The corners are half a spacing beyond the places of the outermost rows and columns, which Exp.mat has as xe and ye.
POUCH = """
[units]
temperature = "C"
[parameters]
kx = { value = 15, fit = true }
ky = { value = 15, fit = true }
kz = { value = 1, fit = true }
h = { value = 10, fit = true }
xc = 0.0952
yc = 0.0731
[series]
heater = { file = "DATA/pouch/Th.txt", column = "column 2" }
room = { file = "DATA/pouch/Ta.txt", column = "column 2" }
[mesh]
box = [[0, 0, 0], [0.19, 0.15, 0.0072]]
cells = [38, 30, 3]
[time]
step = 8
[model]
capacity = 2.364e6
conductivity = [["kx", 0, 0], [0, "ky", 0], [0, 0, "kz"]]
initial = "first-reading"
[boundary.front]
transfer = "904 * ((x - xc)**2 + (y - yc)**2 < 0.012**2)"
ambient = "heater"
[boundary.all]
transfer = "h"
ambient = "room"
[film]
file = "DATA/pouch/Exp.mat"
boundary = "back"
rate = 1
corners = [[0.0014215, 0.1471154, 0.0072], [0.1890524, 0.1471154, 0.0072], [0.0014215, -0.0009615, 0.0072]]
"""
POUCH_WITHOUT_PLACE = POUCH.replace("xc = 0.0952", "xc = { value = 0.07, fit = true }").replace(
    "yc = 0.0731", "yc = { value = 0.09, fit = true }"
)

SOIL = """
[units]
temperature = "C"
[mesh]
interval = [0, 0.6]
cells = 40
growth = 1.05
[time]
end = 1728000
[model]
capacity = 1.4e6
conductivity = 0.77
initial = "readings"
[boundary.right]
value = { column = "TS_3_7_1" }
[data]
file = "DATA/soil/profile.csv"
sensors = { TS_3_1_1 = 0.05, TS_3_2_1 = 0.1, TS_3_3_1 = 0.2, TS_3_4_1 = 0.3, TS_3_5_1 = 0.4, TS_3_6_1 = 0.5 }
[source]
boundary = "left"
varies = "time"
"""

BEAM = """
[units]
temperature = "C"
[parameters]
eps = { value = 0.8, std = 0.08 }
h = { value = 25, std = 8 }
wall = { value = 1, std = 0.05 }
[mesh]
rectangle = [[-0.05, -0.1], [0.05, 0.1]]
x = { cuts = [-0.042, 0.042], cells = [1, 8, 1] }
y = { cuts = [-0.092, 0.092], cells = [1, 14, 1] }
[model]   # EN 1993-1-2 steel round a fill of pellets
capacity = "wall*7850*(425 + 0.773*u - 1.69e-3*u**2 + 2.22e-6*u**3) if abs(x) > 0.042 or abs(y) > 0.092 else 3.17e5"
conductivity = "54 - 0.0333*u if abs(x) > 0.042 or abs(y) > 0.092 else 0.1 + 1e-4*u"
initial = "first-reading"
[boundary.all]   # the sought flux is then eps*sigma*AST^4 + h*AST
transfer = "h"
ambient = 0
emissivity = "eps"
surroundings = -273.15
[data]
file = "DATA/fire/beam.csv"
[data.sensors]
C9-B1 = [0, 0.1]
C10-B2 = [0.05, 0.05]
C11-B3 = [0.05, 0]
C12-B4 = [0.05, -0.05]
C13-B5 = [0, -0.1]
C14-B6 = [-0.05, -0.05]
C15-B7 = [-0.05, 0]
C16-B8 = [-0.05, 0.05]
[[source]]
name = "top"
boundary = "top"
varies = "time"
[[source]]
name = "right"
boundary = "right"
varies = "time"
[[source]]
name = "bottom"
boundary = "bottom"
varies = "time"
[[source]]
name = "left"
boundary = "left"
varies = "time"
[regularization]
penalty = "auto"
[uncertainty]
discretisation = false
[time]
step = 30
substeps = 1
"""

PLATE_CALIBRATION = """
[units]
temperature = "C"
[parameters]
eps = { value = 0.85, std = 0.05, fit = true }
h = { value = 10, fit = true }
m = { value = 1, std = 0.1, fit = true }
[mesh]
interval = [0, 0.00079, 0.02619]
layers = ["plate", "blanket"]
cells = [2, 16]
growth = [1, 1.2]
[model]
initial = "first-reading"
[model.regions.plate]
capacity = "m*8470*(440 + 0.21*u)"
conductivity = { table = [[20, 14.9], [800, 27.5]] }
[model.regions.blanket]
capacity = "128*1130"
conductivity = { table = [[20, 0.06], [260, 0.06], [400, 0.1], [600, 0.15], [800, 0.2]] }
[boundary.all]
transfer = "h"
emissivity = "eps"
ambient = "first-reading"
[data]
file = "DATA/fire/plate_25.csv"
[data.sensors]
Temp = [0.00079]
[[source]]
name = "cone"
boundary = "left"
varies = "time"
factor = "eps"
known = true
exact = "25e3*(t < 1302.5)"
[time]
end = 1700
step = 10
substeps = 1
[uncertainty]
discretisation = false
"""
PLATE_MEASUREMENT = (
    re.sub(r"(?s)eps = .*?\[mesh", 'from = "calibration"\n[mesh', PLATE_CALIBRATION)
    .replace("plate_25", "plate_75")
    .replace('known = true\nexact = "25e3*(t < 1302.5)"\n', "")
    .replace("end = 1700\n", "")
)


def disc_runs(numbers):
    return DISC_CALIBRATION + "".join(f'[[run]]\nname = "{n}"\ndata.file = "DATA/disc/run{n}.txt"\n' for n in numbers)


def disc_measurement(number):
    """The heater's flux from both thermocouples, with the constants of the folder `calibration`."""
    rig = DISC_CALIBRATION[DISC_CALIBRATION.index("[series]") :]
    return '[parameters]\nfrom = "calibration"\n' + rig.replace("run1", f"run{number}").replace("known = true\n", "")
