// Package codepage names the charsets that Windows and Outlook know by number.
package codepage

import "strconv"

// Charset returns the name of a code page, such as "cp1252". It returns "" for
// code page 0, which stands for the unknown default of the writer's computer.
func Charset(codePage int) string {
	switch codePage {
	case 0:
		return ""
	case 1200:
		return "utf-16le"
	case 10000:
		return "macintosh"
	case 10007:
		return "x-mac-cyrillic"
	case 20127:
		return "us-ascii"
	case 20866:
		return "koi8-r"
	case 21866:
		return "koi8-u"
	case 20932, 51932:
		return "euc-jp"
	case 20936, 51936, 54936:
		return "gb18030"
	case 38598:
		return "iso-8859-8"
	case 50220, 50221, 50222:
		return "iso-2022-jp"
	case 51949:
		return "euc-kr"
	case 52936:
		return "hz-gb-2312"
	case 65000:
		return "utf-7"
	case 65001:
		return "utf-8"
	}
	if codePage > 28590 && codePage <= 28606 {
		return "iso-8859-" + strconv.Itoa(codePage-28590)
	}
	return "cp" + strconv.Itoa(codePage)
}
