"""Writes the workbooks beside it. Needs `pip install xlwt odfpy openpyxl`."""

from pathlib import Path

import openpyxl
import xlwt
from odf import opendocument, table, text

HERE = Path(__file__).parent
RATES = [0.1, 0.5, 2.0, 10.0, 125.0, 1000.0, 2500.0]
STRESSES = [1.2, 5.5, 18.0, 52.5, 250.0, 1125.0, 2100.0]
SHEETS = {
    "Empty": [],
    "Details": [["Sample name", "Oil"], ["Gap (mm)", 0.5]],
    "Flow sweep - 1": [
        [None],
        [None, "Shear rate", "Stress"],
        [None, "1/s", "Pa"],
        *([None, rate, stress] for rate, stress in zip(RATES, STRESSES, strict=True)),
    ],
}


def write_xls(name, stray=None):
    book = xlwt.Workbook()
    for title, rows in SHEETS.items():
        sheet = book.add_sheet(title)
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(line, column, value)
    if stray:
        sheet.write(*stray, 1)
    book.save(HERE / name)


def write_xlsx(name):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in SHEETS.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(HERE / name)


def write_ods(name):
    book = opendocument.OpenDocumentSpreadsheet()
    for title, rows in SHEETS.items():
        book.spreadsheet.addElement(sheet := table.Table(name=title))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row:
                if isinstance(value, str):
                    cell = table.TableCell(valuetype="string")
                    cell.addElement(text.P(text=value))
                elif value:
                    cell = table.TableCell(valuetype="float", value=value)
                else:
                    cell = table.TableCell()
                line.addElement(cell)
        # LibreOffice fills a formatted sheet to its end in this way.
        sheet.addElement(line := table.TableRow(numberrowsrepeated=1048000))
        line.addElement(table.TableCell(numbercolumnsrepeated=1024))
    book.save(HERE / name)


if __name__ == "__main__":
    write_xls("curve.xls")
    write_xls("stray_cell.xls", stray=(65535, 255))
    write_xlsx("curve.xlsx")
    write_ods("curve.ods")
