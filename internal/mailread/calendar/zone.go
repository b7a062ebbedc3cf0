package calendar

import (
	"cmp"
	"regexp"
	"strings"
	"time"
	_ "time/tzdata" // Containers and Windows have no zone files.

	"github.com/emersion/go-ical"
)

// zones turns the local times of one calendar into instants.
type zones struct {
	// defined has the calendar's VTIMEZONEs, by their TZID in lower case.
	defined map[string][]observance
	// named caches namedZone.
	named map[string]*time.Location
}

func zonesOf(cal *ical.Calendar) *zones {
	z := &zones{defined: map[string][]observance{}, named: map[string]*time.Location{}}
	for _, component := range cal.Children {
		id := strings.ToLower(strings.Trim(textOf(component.Props, ical.PropTimezoneID), `"`))
		if component.Name == ical.CompTimezone && z.defined[id] == nil {
			z.defined[id] = observancesOf(component)
		}
	}
	return z
}

// instant returns a time in UTC. A time with no zone is taken as UTC. If its zone is
// unknown the offset is guessed, and sure is false.
func (z *zones) instant(d dateTime) (t time.Time, sure bool) {
	if d.zoneID == "" {
		return d.wall, true
	}
	// A zone's name is surer than the rules sent with it, which are often only this year's.
	if zone := z.location(d.zoneID); zone != nil {
		return instantIn(zone, d.wall), true
	}
	if observances := z.defined[strings.ToLower(d.zoneID)]; len(observances) > 0 {
		return d.wall.Add(-offsetAt(observances, d.wall)), true
	}
	offset, _ := parseOffset(offsetInName.FindString(d.zoneID))
	return d.wall.Add(-offset), false
}

// name returns a zone's IANA name, or else its TZID.
func (z *zones) name(id string) string {
	if zone := z.location(id); zone != nil {
		return zone.String()
	}
	return cmp.Or(id, "UTC")
}

func (z *zones) location(id string) *time.Location {
	zone, cached := z.named[id]
	if !cached {
		zone = namedZone(id)
		z.named[id] = zone
	}
	return zone
}

var (
	// zoneInPath also finds the zone in /mozilla.org/20050126_1/Europe/Berlin.
	zoneInPath = regexp.MustCompile(`(?:^|/)((?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Brazil|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+)$`)
	// utcName also finds Exchange's tzone://Microsoft/Utc.
	utcName      = regexp.MustCompile(`(?i)(?:^|/)UTC$`)
	offsetInName = regexp.MustCompile(`[+-]\d\d[:.]?\d\d`)
)

// namedZone returns the zone that has an IANA name or a name of Windows, or nil.
func namedZone(id string) *time.Location {
	if utcName.MatchString(id) {
		return time.UTC
	}
	name := windowsZones[id]
	if match := zoneInPath.FindStringSubmatch(id); match != nil {
		name = match[1]
	}
	if name == "" {
		return nil
	}
	zone, _ := time.LoadLocation(name)
	return zone
}

// instantIn returns when the clocks of a zone show wall. If they skip that time or show it twice, the
// offset from before the change applies (RFC 5545, section 3.3.5), which time.Date does not promise.
func instantIn(zone *time.Location, wall time.Time) time.Time {
	before := wall.Add(-offsetIn(zone, wall.Add(-oneDay)))
	after := wall.Add(-offsetIn(zone, wall.Add(oneDay)))
	if !wallIn(zone, before).Equal(wall) && wallIn(zone, after).Equal(wall) {
		return after
	}
	return before
}

// wallIn returns what the clocks of a zone show at t, as if that were UTC.
func wallIn(zone *time.Location, t time.Time) time.Time { return t.UTC().Add(offsetIn(zone, t)) }

func offsetIn(zone *time.Location, t time.Time) time.Duration {
	_, seconds := t.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}

func parseOffset(text string) (time.Duration, bool) {
	text = strings.NewReplacer(":", "", ".", "").Replace(text)
	t, err := time.Parse("-0700", text[:min(len(text), len("-0700"))])
	_, seconds := t.Zone()
	return time.Duration(seconds) * time.Second, err == nil
}
