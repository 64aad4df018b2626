"""Write the invented patients of docs/guides/sites.md into the current folder, as five CSV files."""

import csv
import math
import random
from pathlib import Path

COLUMNS = ["id", "age", "weight", "smoker", "outcome"]
draw = random.Random(0).random


def patients(site: str, count: int, typical_age: int) -> list[list[str]]:
    rows = []
    for number in range(count):
        age, weight = round(typical_age + 40 * (draw() - 0.5)), round(55 + 50 * draw(), 1)
        smoker = int(draw() < 0.3)
        risk = 0.08 * (age - 55) + 0.06 * (weight - 80) + 1.5 * smoker - 0.5
        outcome = "ill" if draw() < 1 / (1 + math.exp(-risk)) else "well"
        rows.append([f"{site}-{number}", str(age), str(weight), str(smoker), outcome])
    return rows


def save(name: str, rows: list[list[str]], delimiter: str = ",", encoding: str = "utf-8") -> None:
    with Path(name).open("x", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


if __name__ == "__main__":
    save("north.csv", [COLUMNS, *patients("N", 500, 45)])
    south = [COLUMNS, *patients("S", 300, 65)]
    south = [[cell.title().replace(".", ",") for cell in reversed(row)] for row in south]
    save("south.csv", [["Klinik Süd"], [], *south], ";", "cp1252")
    save("west.csv", [COLUMNS, *patients("W", 200, 55)], "\t", "utf-16")
    save("test.csv", [COLUMNS, *patients("T", 400, 55)])
    save("new.csv", [row[:-1] for row in [COLUMNS, *patients("X", 10, 55)]])
