from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "panotrack_ros"
VERSION = Path(NAME, "__init__.py").read_text().partition('__version__ = "')[2].partition('"')[0]

setup(
    name=NAME,
    version=VERSION,
    description="Orientation tracking and panoramas for event cameras",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "core/photometry/kernels.cu", "io/kernels.txt", "io/results/page/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.*")),
        # colcon installs entry points in lib/, where only `ros2 run` looks; this puts the command on PATH too.
        (f"share/{NAME}/environment", ["resource/panotrack_path.dsv"]),
    ],
    python_requires=">=3.10",
    install_requires=[
        "coverage>=7.6.1",  # Numba imports it if it is there, and dies on Ubuntu 24.04's
        "lz4",
        "matplotlib",
        "mcap",
        "numba>=0.58,<0.69",  # the kernels' cache and explicit vectors use its private parts
        "numpy>=1.26",
        "pillow>=9.4",
        "pyyaml",
        "rosbags>=0.11",
        "scipy>=1.11",
        "threadpoolctl>=3",
        "tqdm",
        "zstandard",
    ],
    extras_require={"formats": ["h5py", "hdf5plugin"], "video": ["av>=12"], "test": ["hypothesis", "pytest"]},
    entry_points={
        "console_scripts": [
            f"panotrack = {NAME}.cli:console",
            f"tracker = {NAME}.nodes.running:tracker",
            f"player = {NAME}.nodes.running:player",
        ]
    },
)
