"""Small files as other programs save them."""

import struct
import zipfile

PYPSA = {
    "buses": "name,v_nom,v_mag_pu_set\nhv,33,1.02\na,11,1\nb,11,1\nc,11,1",
    "generators": "name,bus,control,p_set,q_set\npv,c,PQ,0.3,0.05\ngrid,hv,Slack,,0",
    "line_types": "name,r_per_length,x_per_length,c_per_length\ncable,0.3,0.12,250",
    "lines": "name,bus0,bus1,type,x,r,b,s_nom,length,num_parallel\n"
    "ab,a,b,,0.6,0.5,0.0001,4,0,1\ncb,c,b,cable,0,0,0,0,4,2",
    "loads": "name,bus,p_set,q_set,active\nd1,b,0,0.5,True\nd2,c,0.7,0.3,True\nd3,c,2,0,False",
    "loads-p_set": ",d1\n0,0.4\n1,0.9",
    "shunt_impedances": "name,bus,b\ncap,c,0.002",
    "storage_units": "name,bus,p_set\ns,b,-0.1",
    "transformers": "name,bus0,bus1,x,r,g,b,s_nom,tap_ratio,tap_side\n"
    "t,hv,a,0.07,0.008,0.002,-0.01,5,1.025,1",
}


def _cells(rows):
    return ((i, j, v) for i, row in enumerate(rows) for j, v in enumerate(row) if v is not None)


def save_xls(path, rows):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Lines")
    for i, j, value in _cells(rows):
        sheet.write(
            i, j, value, xlwt.easyxf(num_format_str="M/D/YY" if hasattr(value, "day") else "0")
        )
    book.save(path)


def save_ods(path, rows, gap=0):
    """`gap` empty rows and columns come before the last cell."""
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow
    from odf.text import P

    book, table = OpenDocumentSpreadsheet(), Table(name="Lines")
    for values in rows:
        if gap and values is rows[-1]:
            table.addElement(empty := TableRow(numberrowsrepeated=gap))
            empty.addElement(TableCell())
        table.addElement(row := TableRow())
        if gap and values is rows[-1]:
            row.addElement(TableCell(numbercolumnsrepeated=gap))
        for value in values:
            if isinstance(value, str):
                row.addElement(cell := TableCell(valuetype="string"))
                cell.addElement(P(text=value))
            else:
                row.addElement(TableCell(valuetype="float", value=value) if value else TableCell())
    book.spreadsheet.addElement(table)
    book.save(str(path))


def save_xlsb(path, rows):
    """The few records of the binary format that a sheet of values needs."""

    def record(kind, body=b""):
        head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return head + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 9)) + record(145)
    for i, j, value in _cells(rows):
        place = struct.pack("<2I", j, 0)
        sheet += record(0, struct.pack("<I", i) + bytes(13))
        is_text = isinstance(value, str)
        sheet += (
            record(6, place + wide(value))
            if is_text
            else record(5, place + struct.pack("<d", value))
        )
    book = record(156, struct.pack("<2I", 0, 1) + wide("rId1") + wide("Lines"))
    relation = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "_rels/.rels", relation.format(f"{kinds}/officeDocument", "xl/workbook.bin")
        )
        archive.writestr("xl/workbook.bin", book + record(144) + record(157) + record(132))
        archive.writestr(
            "xl/_rels/workbook.bin.rels",
            relation.format(f"{kinds}/worksheet", "worksheets/sheet1.bin"),
        )
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
