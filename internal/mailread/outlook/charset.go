package outlook

import (
	"cmp"

	"github.com/imaphook/imaphook/internal/mailread/codepage"
	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

// charsetOf returns the charset of a message's strings that are not Unicode, or ""
// if nothing tells it. Outlook writes them in a Windows code page, but often does
// not say which. The charset that the mail came in, or else its language, implies one.
func charsetOf(message *mapi.Object) string {
	// Some writers name UTF-16 here, which strings of single bytes cannot be in.
	const utf16 = 1200
	declared := message.Number(mapi.MessageCodePage)
	if declared == utf16 {
		declared = 0
	}
	return codepage.Charset(cmp.Or(
		declared,
		windowsCodePage(message.Number(mapi.InternetCodePage)),
		localeCodePage(message.Number(mapi.MessageLocale)),
	))
}

// windowsCodePage returns the Windows code page for the same script as another code
// page. It returns 0 for ASCII and Unicode, which imply no script.
func windowsCodePage(internet int) int {
	switch internet {
	case 874, 932, 936, 949, 950, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 1258:
		return internet
	case 20932, 50220, 50221, 50222, 51932:
		return 932
	case 20936, 51936, 52936, 54936:
		return 936
	case 50225, 51949:
		return 949
	case 852, 28592:
		return 1250
	case 866, 20866, 21866, 28595:
		return 1251
	case 28591, 28605:
		return 1252
	case 28597:
		return 1253
	case 28599:
		return 1254
	case 28598, 38598:
		return 1255
	case 28596:
		return 1256
	case 28594, 28603:
		return 1257
	}
	return 0
}

// localeCodePage returns the Windows code page of a locale ([MS-LCID]). It returns 0
// for the Western languages, whose code page is the usual guess anyway.
func localeCodePage(locale int) int {
	switch locale & 0xffff {
	case 0x0404, 0x0c04, 0x1404: // Taiwan, Hong Kong, Macao
		return 950
	case 0x0c1a, 0x1c1a, 0x201a, 0x281a, 0x301a: // Serbian and Bosnian in Cyrillic
		return 1251
	}
	switch language := locale & 0x3ff; language {
	case 0x1e: // Thai
		return 874
	case 0x11: // Japanese
		return 932
	case 0x04: // Chinese
		return 936
	case 0x12: // Korean
		return 949
	case 0x05, 0x0e, 0x15, 0x18, 0x1a, 0x1b, 0x1c, 0x24: // Czech, Hungarian, Polish, Romanian, Croatian, Slovak, Albanian, Slovene
		return 1250
	case 0x02, 0x19, 0x22, 0x23, 0x2f, 0x3f: // Bulgarian, Russian, Ukrainian, Belarusian, Macedonian, Kazakh
		return 1251
	case 0x08: // Greek
		return 1253
	case 0x1f: // Turkish
		return 1254
	case 0x0d: // Hebrew
		return 1255
	case 0x01, 0x20, 0x29: // Arabic, Urdu, Persian
		return 1256
	case 0x25, 0x26, 0x27: // Estonian, Latvian, Lithuanian
		return 1257
	case 0x2a: // Vietnamese
		return 1258
	}
	return 0
}
