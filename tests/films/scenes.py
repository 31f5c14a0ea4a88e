"""Films of a plate and of a tube from their exact modes, and a camera's faults. None of it uses the package's code."""

import firedrake as fd
import numpy as np
from scipy import fft, linalg, ndimage

import firedrake_srcid as srcid

WIDTH, HEIGHT, DEPTH, FOIL = 0.1, 0.075, 0.002, 5e-4
CAPACITY, CONDUCTIVITY, START, END, NOISE = 3.9e6, 15.0, 21.0, 20.0, 0.05
CORNERS = np.array([[0, HEIGHT, DEPTH], [WIDTH, HEIGHT, DEPTH], [0, 0, DEPTH]])
FAR, SEEN = 5, 6  # the tags of a BoxMesh's faces at the least and the greatest z


def spot(x, y, t):
    """A spot that wanders over the plate, and one that is switched on, in W/m²."""
    wandering = np.exp(-((x - 0.025 - 0.0025 * t) ** 2 + (y - 0.03 - 0.012 * np.sin(t / 4)) ** 2) / 0.008**2)
    switched = np.exp(-((x - 0.08) ** 2 + (y - 0.06) ** 2) / 0.006**2) * (t > 8)
    return 6e4 * wandering * np.sin(np.pi * t / END) ** 2 + 1.5e4 * switched


def plate_frames(columns, rows, frames, heated="seen", flux=spot, modes=None):
    """Yield exact frames at even times. The flux is on the "seen" or the "far" face, or heats a "foil".

    `modes` is the (rows, columns) of the cosines that are kept, if fewer than the pixels will do.
    """
    down, across = modes or (rows, columns)
    x, y = np.meshgrid((np.arange(across) + 0.5) * WIDTH / across, (np.arange(down)[::-1] + 0.5) * HEIGHT / down)
    depth = FOIL if heated == "foil" else DEPTH
    through = np.arange(1 if heated == "foil" else 24)[:, None, None]
    along = (np.pi * np.arange(across) / WIDTH) ** 2 + (np.pi * np.arange(down)[:, None] / HEIGHT) ** 2
    rates = CONDUCTIVITY / CAPACITY * (along + (np.pi * through / depth) ** 2) + 1e-12
    signs = (-1.0) ** (through * (heated == "far"))
    # The modes that are left out follow the flux at once.
    whole = {"seen": 1 / 3, "far": -1 / 6, "foil": 0.0}[heated]
    rest = depth / CONDUCTIVITY * (whole - np.sum(2 * signs[1:] / (np.pi * through[1:]) ** 2))
    step = END / (frames - 1) / 2
    gains = -np.expm1(-rates * step) / rates * np.where(through, 2, 1) * signs / (CAPACITY * depth)
    amounts = np.zeros(rates.shape)
    yield np.full((rows, columns), START)
    for frame in range(frames - 1):
        for half in (0.5, 1.5):
            load = fft.dctn(flux(x, y, (2 * frame + half) * step), norm="ortho")
            amounts = np.exp(-rates * step) * amounts + gains * load
        picture = fft.idctn(amounts.sum(axis=0) + rest * load, s=(rows, columns), norm="ortho")
        yield START + picture * np.sqrt(rows * columns / (down * across))


def plate_film(columns, rows, frames, heated="seen", seed=0, **options):
    exact = np.array(list(plate_frames(columns, rows, frames, heated, **options)))
    return np.linspace(0, END, frames), exact + NOISE * np.random.default_rng(seed).normal(size=exact.shape)


def plate_model(cells, steps, heated="seen", **values):
    time = srcid.TimeGrid(END, steps)
    values = {"capacity": CAPACITY, "conductivity": CONDUCTIVITY, "initial": START} | values
    if heated == "foil":
        return srcid.HeatModel(fd.RectangleMesh(*cells[:2], WIDTH, HEIGHT), time, extent=FOIL, **values)
    return srcid.HeatModel(fd.BoxMesh(*cells, WIDTH, HEIGHT, DEPTH), time, **values)


def plate_problem(model, times, frames, heated="seen", *others, film=None, **options):
    if heated == "foil":
        data = srcid.Film(times, frames, **{"corners": CORNERS[:, :2]} | (film or {}))
        return srcid.InverseProblem(model, [data, *others], srcid.Source(factor=1 / FOIL), **options)
    data = srcid.Film(times, frames, **{"corners": CORNERS, "boundary": SEEN} | (film or {}))
    return srcid.InverseProblem(
        model, [data, *others], srcid.Source(boundary=SEEN if heated == "seen" else FAR), **options
    )


def error_of(source, flux=spot):
    """The relative L² error against a flux at the vertices and the middles of the steps."""
    true = source.like(flux(*source.points.T[:2], source.source_space.time.midpoints[:, None]))
    return source.distance(true) / true.norm()


def total_of(source):
    return source.source_space.time.step * source.power().sum()


def spoilt(frames, seed=0):
    """A copy with each pixel's own offset, dead pixels, and shutter frames of three kinds."""
    random = np.random.default_rng(seed)
    count, rows, columns = frames.shape
    frames = frames + 0.4 + 0.3 * random.normal(size=(rows, columns))
    dead = random.choice(rows * columns, rows * columns // 200, replace=False)
    frames.reshape(count, -1)[:, dead] = random.choice([-40.0, 0.0, 21.0, 150.0], len(dead))
    first, second, third = (count * np.array([0.4, 0.6, 0.8])).astype(int)
    frames[first : first + 3] = frames[first - 1]
    frames[second : second + 2] += 1.5
    frames[third : third + 3] = 27 + NOISE * random.normal(size=(3, rows, columns))
    return frames


class Tube:
    """A steel tube along z, slit open at the back, which a pinhole camera sees from above and one side."""

    INNER, OUTER, LENGTH, ARC = 0.017, 0.02, 0.06, 3.0  # it reaches this far round on either side of the x axis
    OUTSIDE = 2  # the tag of its outer face
    CAMERA = np.array([0.16, 0.05, 0.13])
    BACKGROUND = 15.0

    def __init__(self, columns=200, rows=150):
        self.shape = (rows, columns)
        forward = np.array([0, 0, self.LENGTH / 2]) - self.CAMERA
        forward /= np.linalg.norm(forward)
        right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
        focal = 1.8 * columns
        lens = [[focal, 0, (columns - 1) / 2], [0, focal, (rows - 1) / 2], [0, 0, 1]]
        self.to_pixels = lens @ np.array([right, np.cross(forward, right), forward])

    @staticmethod
    def flux(angle, z, t):
        rising = np.sin(np.pi * np.maximum(t - 2, 0) / (END - 2)) ** 2
        return 4e4 * rising * np.exp(-(((angle - 0.3) / 0.4) ** 2) - ((z - 0.02 - 0.001 * t) / 0.008) ** 2)

    @property
    def total(self):
        return 4e4 * (END - 2) / 2 * np.pi * 0.4 * self.OUTER * 0.008

    def model(self, cells=(2, 48, 24), steps=50):
        mesh = fd.BoxMesh(*cells, 1, 1, 1)
        radius, angle, z = (mesh.coordinates.dat.data * [self.OUTER - self.INNER, 2 * self.ARC, self.LENGTH]).T
        radius, angle = radius + self.INNER, angle - self.ARC
        mesh.coordinates.dat.data[:] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
        time = srcid.TimeGrid(END, steps)
        return srcid.HeatModel(mesh, time, capacity=CAPACITY, conductivity=CONDUCTIVITY, initial=START)

    def marks(self):
        marks = []
        for angle, z in ((-0.6, 0), (0.3, 0), (1.2, 0.01), (-0.7, 0.06), (0.4, 0.06), (1.3, 0.06), (2.8, 0.06)):
            at = np.array([self.OUTER * np.cos(angle), self.OUTER * np.sin(angle), z])
            image = self.to_pixels @ (at - self.CAMERA)
            marks.append({"pixel": (image[:2] / image[2]).round(1).tolist(), "at": at.tolist()})
        return marks

    def seen(self):
        """The angle and the height at which each pixel's ray meets the outer face; NaN where it misses."""
        rows, columns = np.indices(self.shape)
        rays = np.stack([columns, rows, np.ones(self.shape)], axis=-1) @ np.linalg.inv(self.to_pixels).T
        square, mixed = np.sum(rays[..., :2] ** 2, axis=-1), rays[..., :2] @ self.CAMERA[:2]
        with np.errstate(invalid="ignore"):
            root = np.sqrt(mixed**2 - square * (self.CAMERA[:2] @ self.CAMERA[:2] - self.OUTER**2))
        x, y, z = np.moveaxis(self.CAMERA + ((-mixed - root) / square)[..., None] * rays, -1, 0)
        return np.where((z > 0) & (z < self.LENGTH), [np.arctan2(y, x), z], np.nan)

    def _surface_temperatures(self, frames, size=96, layers=40):
        """On a grid of angles and heights: cosines along both, and fine finite volumes through the wall."""
        radii = np.linspace(self.INNER, self.OUTER, layers + 1)
        volumes = radii * np.gradient(radii) * np.r_[0.5, np.ones(layers - 1), 0.5]
        differences = np.diff(np.eye(layers + 1), axis=0)
        radial = differences.T * ((radii[1:] + radii[:-1]) / 2 / np.diff(radii)) @ differences
        waves = np.pi * np.arange(size)
        by_angle = [
            linalg.eigh(radial + np.diag(volumes * (k / 2 / self.ARC / radii) ** 2), np.diag(volumes)) for k in waves
        ]
        rates = np.array([values for values, _ in by_angle])[:, None] + (waves / self.LENGTH)[:, None] ** 2
        rates = CONDUCTIVITY / CAPACITY * rates + 1e-12
        step = END / (frames - 1) / 4
        gains = np.array([shapes[-1] ** 2 for _, shapes in by_angle])[:, None] * self.OUTER / CAPACITY
        gains = gains * -np.expm1(-rates * step) / rates
        middles = (np.arange(size) + 0.5) / size
        amounts = np.zeros(rates.shape)
        for quarter in range(4 * frames):
            if quarter % 4 == 0:
                yield START + fft.idctn(amounts.sum(axis=2))
            flux = self.flux(self.ARC * (2 * middles[:, None] - 1), self.LENGTH * middles, (quarter + 0.5) * step)
            amounts = np.exp(-rates * step) * amounts + gains * fft.dctn(flux)[..., None]

    def film(self, frames=51, seed=0):
        """With a cold background that the lens blurs into the tube's edge."""
        angle, z = self.seen()
        pictures = []
        for grid in self._surface_temperatures(frames):
            places = np.nan_to_num([(angle / self.ARC + 1) / 2, z / self.LENGTH]) * len(grid) - 0.5
            sharp = np.where(np.isnan(z), self.BACKGROUND, ndimage.map_coordinates(grid, places, mode="reflect"))
            pictures.append(ndimage.gaussian_filter(sharp, 0.6))
        return np.linspace(0, END, frames), pictures + NOISE * np.random.default_rng(seed).normal(
            size=np.shape(pictures)
        )
