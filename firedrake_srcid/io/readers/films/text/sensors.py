"""The sizes of well-known infrared sensors, by which a frame on one line is folded into rows."""

# Width and height. The first four are the AMG8833, MLX90641, MLX90640 and HTPA32x32; the others are cameras.
SENSOR_SIZES = (
    (8, 8), (16, 12), (32, 24), (32, 32), (80, 60), (80, 62), (80, 80), (160, 120), (206, 156), (240, 180), (256, 192),
    (320, 240), (320, 256), (336, 256), (382, 288), (384, 288), (464, 348), (640, 480), (640, 512), (1024, 768),
    (1280, 1024),
)  # fmt: skip
SENSOR_WIDTHS = {width * height: width for width, height in SENSOR_SIZES}
