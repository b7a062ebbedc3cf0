package forward

import (
	"testing"
	"time"
)

func TestParseDate(t *testing.T) {
	for want, texts := range map[string][]string{
		"2026-11-03T21:10:00Z": {
			"Tue, Nov 3, 2026 at 9:10\u202fPM", "Tuesday, 3rd November 2026 21:10", "3-Nov-26 21:10", "Tue 11/3/2026 9:10 PM", "Tue 03/11/2026 21:10",
			"Di., 3. Nov. 2026 um 21:10 Uhr", "03.11.26, 21:10", "mar. 3 nov. 2026 à 21h10", "mar. 03/11/2026 21:10", "03/11/2026 à 21:10",
			"martes, 3 de noviembre de 2026 9:10 p. m.", "martedì 3 novembre 2026 21:10", "terça-feira, 3 de novembro de 2026 21:10",
			"dinsdag 3-11-2026 21:10", "wtorek, 3 listopada 2026 21:10", "вт, 3 нояб. 2026 г. в 21:10", "den 3 november 2026 21:10",
			"tir. 3. nov. 2026 kl. 21.10.00", "ti 3. marrask. 2026 klo 21.10", "3.11.2026 21.10", "út 3. 11. 2026 v 21:10", "3. listopadu 2026 21:10",
			"3 Kas 2026 Sal, 21:10", "2026. november 3., kedd 21:10", "2026年11月3日(火) 21:10", "2026年11月3日 下午9:10", "2026년 11월 3일 (화) 오후 9:10",
			"2026-11-03T21:10:00.5Z", "2026/11/03 21:10",
		},
		"2026-11-03T21:10:05+01:00": {
			"Tue, 3 Nov 2026 21:10:05 +0100 (CET)", "3. November 2026 um 21:10:05 MEZ", "November 3, 2026, 09:10:05 PM GMT+1", "2026-11-03T21:10:05+01:00",
			"Tuesday, November 3, 2026 9:10:05 PM (UTC+01:00) Amsterdam, Berlin", "Tue Nov 3 21:10:05 +0100 2026", "3. studenoga 2026. u 21:10:05 CET",
		},
		"2026-03-13T00:10:00-03:30": {"3/13/26 12:10 AM (GMT-03:30)", "13/3/2026 00:10 -0330", "mar 13 2026 0:10 UTC−3:30"},
		"2026-10-03T00:00:00Z":      {"3. listopada 2026.", "03-Oct-2026"},
		"2026-03-03T00:00:00Z":      {"3/3/2026", "03-03-2026", "mar, 3 mar 2026"},
		"2026-03-02T09:10:00+08:00": {"2026年3月2日 CST 上午9:10"},
		"0001-01-01T00:00:00Z":      {"", "yesterday", "3/2/2026 9:10 AM", "03-02-26", "30 Feb 2026", "3 Nov 2026 25:00", "3 Nov", "Nov 2026", "3 Foo 2026"},
	} {
		for _, text := range texts {
			if got := ParseDate(text).Format(time.RFC3339); got != want {
				t.Errorf("%q gave %s, want %s", text, got, want)
			}
		}
	}
}
