package rtf

// cellEnd stands in symbols for the end of a table's cell.
const cellEnd = "\x1f"

// symbols gives the text that a control word or control symbol stands for.
var symbols = map[string]string{
	"par": "\n", "\r": "\n", "\n": "\n", "line": "\n", "page": "\n", "sect": "\n", "column": "\n", "row": "\n",
	"cell": cellEnd, "nestcell": cellEnd, "tab": "\t",
	"~": "\u00a0", "_": "\u2011", "enspace": "\u2002", "emspace": "\u2003", "qmspace": "\u2005",
	"endash": "–", "emdash": "—", "bullet": "•", "lquote": "‘", "rquote": "’", "ldblquote": "“", "rdblquote": "”",
	"zwnj": "\u200c", "zwj": "\u200d", "ltrmark": "\u200e", "rtlmark": "\u200f",
}

// skippedDestinations start groups that are no part of the text, though they are
// not always marked with \*.
var skippedDestinations = map[string]bool{
	"colortbl": true, "stylesheet": true, "filetbl": true, "listtable": true, "listoverridetable": true, "revtbl": true, "info": true,
	"header": true, "headerl": true, "headerr": true, "headerf": true, "footer": true, "footerl": true, "footerr": true, "footerf": true,
	"footnote": true, "ftnsep": true, "ftnsepc": true, "aftnsep": true, "aftnsepc": true, "annotation": true,
	"pict": true, "nonshppict": true, "objdata": true, "objclass": true, "objname": true, "sp": true,
	"fldinst": true, "xe": true, "tc": true, "bkmkstart": true, "bkmkend": true, "pntxta": true, "pntxtb": true,
}

// documentCodePages gives the code page of a document that has no \ansicpg.
var documentCodePages = map[string]int{"ansi": 1252, "mac": 10000, "pc": 437, "pca": 850}

// fontCodePages gives the code page for each value of \fcharset. Fonts with other
// values, such as 1 for the default, use the document's code page.
var fontCodePages = map[int]int{
	0: 1252, 2: 1252, 77: 10000, 89: 10007, 128: 932, 129: 949, 134: 936, 136: 950, 161: 1253, 162: 1254, 163: 1258,
	177: 1255, 178: 1256, 186: 1257, 204: 1251, 222: 874, 238: 1250, 254: 437, 255: 850,
}
