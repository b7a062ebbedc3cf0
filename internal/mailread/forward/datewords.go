package forward

import (
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// monthNames has a line for each language, with the names in the form that they have in a date.
const monthNames = `january february march april may june july august september october november december
januar februar märz april mai juni juli august september oktober november dezember
jänner/jän feber mrz april mai juni juli august september oktober november dezember
janvier février mars avril mai juin juillet août septembre octobre novembre décembre
enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro
januari februari maart/mrt april mei juni juli augustus september oktober november december
januari februari mars/marts april maj juni juli augusti september oktober november desember
stycznia/styczeń lutego/luty marca/marzec kwietnia/kwiecień maja czerwca/czerwiec lipca/lipiec sierpnia/sierpień września/wrzesień października listopada grudnia/grudzień
ledna/leden února března/březen dubna/duben května/květen června/červen/čvn července/čvc srpna/srpen září října/říjen listopadu prosince/prosinec
januára februára marca apríla mája júna júla augusta septembra októbra novembra decembra
tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesäkuuta heinäkuuta elokuuta syyskuuta lokakuuta marraskuuta joulukuuta
jaanuar veebruar märts aprill mai juuni juuli august september oktoober november detsember
január február március április május június július augusztus szeptember október november december
ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie
ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık
января/январь февраля/февраль марта апреля/апрель мая/май июня/июнь июля/июль августа сентября/сентябрь октября/октябрь ноября/ноябрь декабря/декабрь
січня лютого березня квітня травня червня липня серпня вересня жовтня листопада грудня
ιανουαρίου φεβρουαρίου μαρτίου απριλίου μαΐου ιουνίου ιουλίου αυγούστου σεπτεμβρίου οκτωβρίου νοεμβρίου δεκεμβρίου`

// Croatian has a table of its own, because "listopada" is October there and November in Polish.
const croatianMonthNames = `siječnja veljače ožujka travnja svibnja lipnja srpnja kolovoza rujna listopada studenoga prosinca`

var (
	months         = sync.OnceValue(func() map[string]time.Month { return monthTable(monthNames) })
	croatianMonths = sync.OnceValue(func() map[string]time.Month { return monthTable(croatianMonthNames) })
	// croatianYear matches the dot that Croatian writes after a year, and Polish and Czech do not.
	croatianYear = wording.Pattern(`\d{4}\.`)
	// putsDayFirst matches weekdays and the word for "at" in languages that always write the day before the month.
	putsDayFirst = wording.Pattern(`(?:^|\PL)(?:à|às|alle|las?|om|um|kl|klo|lun\pL*|mar\pL*|mer\pL*|mié\pL*|jeu\pL*|jue\pL*|gio\pL*|ven\pL*|vie\pL*|` +
		`sam\pL*|s[aá]b\pL*|dim\pL*|dom\pL*|seg|ter|qua|qui|sex|feira|\pL+[dt]ag|mittwoch|ma|di|wo|do|vr|za|zo)(?:\PL|$)`)
)

// monthTable maps names, and their abbreviations of three letters or more, to months. Where two clash, the first one holds.
func monthTable(lines string) map[string]time.Month {
	table := map[string]time.Month{}
	for i, names := range strings.Fields(lines) {
		for name := range strings.SplitSeq(names, "/") {
			for letters := []rune(name); len(letters) >= 3; letters = letters[:len(letters)-1] {
				if short := string(letters); table[short] == 0 {
					table[short] = time.Month(i%12 + 1)
				}
			}
		}
	}
	return table
}

// monthIn returns the month that a date in lower case names, or 0. The last name
// counts, since a weekday such as the French "mar." can look like a month.
func monthIn(date string) time.Month {
	table := months()
	names := word().FindAllString(date, -1)
	if croatianYear().MatchString(date) && slices.ContainsFunc(names, func(name string) bool { return croatianMonths()[name] != 0 }) {
		table = croatianMonths()
	}
	for _, name := range slices.Backward(names) {
		if month := table[name]; month != 0 {
			return month
		}
	}
	return 0
}

// zoneNames lists the abbreviations of time zones by their offset in minutes. Apple Mail and Yahoo translate some.
var zoneNames = sync.OnceValue(func() map[string]int {
	return wording.Invert(map[int]string{
		-600: "hst", -540: "akst", -480: "pst|akdt", -420: "pdt|mst", -360: "mdt|cst", -300: "cdt|est", -240: "edt", -180: "brt",
		60: "cet|mez|bst|west|seč", 120: "cest|mesz|selč|eet|oez|sast", 180: "eest|oesz|msk|мск",
		480: "hkt|sgt|awst", 540: "jst|kst", 600: "aest", 660: "aedt", 720: "nzst", 780: "nzdt",
	})
})

// zoneMinutes returns the offset of the zone that a date in lower case names, or 0.
func zoneMinutes(date string) int {
	for _, name := range word().FindAllString(date, -1) {
		if name == "cst" && strings.ContainsFunc(date, func(r rune) bool { return unicode.Is(unicode.Han, r) }) {
			return 8 * 60 // China Standard Time
		}
		if minutes := zoneNames()[name]; minutes != 0 {
			return minutes
		}
	}
	return 0
}
