"""Write the invented patients of docs/guides/sites.md into the current folder, as five tables."""

import csv
import math
import random
from pathlib import Path

from openpyxl import Workbook

Row = list[str | float]

COLUMNS: Row = ["id", "age", "weight", "smoker", "work", "outcome"]
WORK_RISKS = {"office": 0.0, "factory": 0.6, "farm": -0.5}
draw = random.Random(0).random


def patients(site: str, count: int, typical_age: int, kinds_of_work: int = 3) -> list[Row]:
    """The header, then a row for each patient. A few were not weighed."""
    rows = [COLUMNS]
    for number in range(count):
        age, weight = round(typical_age + 40 * (draw() - 0.5)), round(55 + 50 * draw(), 1)
        smokes, work = draw() < 0.3, list(WORK_RISKS)[int(kinds_of_work * draw())]
        risk = 0.08 * (age - 55) + 0.06 * (weight - 80) + 1.5 * smokes + WORK_RISKS[work] - 0.5
        outcome = "ill" if draw() < 1 / (1 + math.exp(-risk)) else "well"
        recorded = weight if draw() > 0.03 else "NA"
        rows.append([f"{site}-{number}", age, recorded, "Yes" if smokes else "No", work, outcome])
    return rows


def save_csv(name: str, rows: list[Row], delimiter: str = ",", encoding: str = "utf-8") -> None:
    with Path(name).open("x", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


def save_workbook(name: str, rows: list[Row]) -> None:
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("Patients")
    for row in rows:
        sheet.append(row)
    with Path(name).open("xb") as file:
        workbook.save(file)


def in_another_style(row: Row) -> Row:
    """The columns in reverse, with capitals and decimal commas."""
    return [str(cell).title().replace(".", ",") for cell in reversed(row)]


if __name__ == "__main__":
    save_csv("north.csv", patients("N", 500, 45, kinds_of_work=2))
    south = map(in_another_style, patients("S", 300, 65))
    save_csv("south.csv", [["Klinik Süd"], [], *south], ";", "cp1252")
    save_workbook("west.xlsx", patients("W", 200, 55))
    save_csv("test.csv", patients("T", 400, 55))
    save_csv("new.csv", [row[:-1] for row in patients("X", 50, 55)])
