package htmltext

import (
	"encoding/hex"
	"math"
	"strings"
	"sync"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/css"
	"github.com/imaphook/imaphook/internal/mailread/wording"
)

const (
	// Text is unreadable if it is less opaque than minOpacity, or if no channel of its
	// colour differs from the background's by minContrast, on a scale of 255.
	minOpacity  = 0.05
	minContrast = 8
)

// color is unknown in its zero value. Text of an unknown colour, or on one, is taken to be visible.
type color struct {
	known    bool
	channels [3]float64
	alpha    float64
}

var (
	white       = color{true, [3]float64{255, 255, 255}, 1}
	transparent = color{known: true}
)

var colorNames = sync.OnceValue(func() map[string]string {
	return wording.Invert(map[string]string{
		"#000000": "black", "#ffffff": "white", "#808080": "gray|grey", "#c0c0c0": "silver", "#d3d3d3": "lightgray|lightgrey",
		"#ff0000": "red", "#800000": "maroon", "#ffff00": "yellow", "#808000": "olive", "#00ff00": "lime", "#008000": "green",
		"#00ffff": "aqua|cyan", "#008080": "teal", "#0000ff": "blue", "#000080": "navy", "#ff00ff": "fuchsia|magenta", "#800080": "purple",
		"#ffa500": "orange", "#fffafa": "snow", "#f8f8ff": "ghostwhite", "#f5f5f5": "whitesmoke", "#00000000": "transparent",
	})
})

func (c color) isTransparent() bool { return c.known && c.alpha < minOpacity }

// blendsInto reports whether text of this colour cannot be told from a background.
func (c color) blendsInto(background color) bool {
	for i, channel := range c.channels {
		if math.Abs(channel-background.channels[i]) >= minContrast {
			return false
		}
	}
	return c.known && background.known
}

// parseColor reads a CSS colour in lower case.
func parseColor(value string) color {
	if named, ok := colorNames()[value]; ok {
		value = named
	}
	if digits, ok := strings.CutPrefix(value, "#"); ok {
		return hexColor(digits)
	}
	name, args := function(value)
	if len(args) != 3 && len(args) != 4 {
		return color{}
	}
	c := color{known: true, alpha: 1}
	if len(args) == 4 {
		c.alpha, c.known = fraction(args[3], 1)
	}
	switch name {
	case "rgb", "rgba":
		for i := range c.channels {
			share, ok := fraction(args[i], 255)
			c.channels[i], c.known = 255*share, c.known && ok
		}
	case "hsl", "hsla":
		// The hue is not evaluated. It does not matter for greys, or where the colour is transparent.
		saturation, _ := fraction(args[1], 100)
		lightness, ok := fraction(args[2], 100)
		c.channels = [3]float64{255 * lightness, 255 * lightness, 255 * lightness}
		c.known = c.known && ok && (saturation == 0 || lightness == 0 || lightness == 1 || c.alpha == 0)
	default:
		return color{}
	}
	return c
}

func hexColor(digits string) color {
	if len(digits) == 3 || len(digits) == 4 {
		var doubled []byte
		for _, digit := range []byte(digits) {
			doubled = append(doubled, digit, digit)
		}
		digits = string(doubled)
	}
	if len(digits) == 6 {
		digits += "ff"
	}
	b, err := hex.DecodeString(digits)
	if err != nil || len(b) != 4 {
		return color{}
	}
	return color{true, [3]float64{float64(b[0]), float64(b[1]), float64(b[2])}, float64(b[3]) / 255}
}

// attributeColor turns the value of an attribute such as bgcolor, where the "#" may be missing, into a CSS colour.
func attributeColor(value string) string {
	value = strings.ToLower(strings.TrimSpace(value))
	if len(value) == 6 && hexColor(value).known {
		return "#" + value
	}
	return value
}

// splitBackground returns the colour and the image that the background shorthand sets.
func splitBackground(value string) (fill, image string) {
	fill, image = "transparent", "none"
	for word := range css.Words(value) {
		switch {
		case parseColor(word).known:
			fill = word
		case word != "none":
			image = unknown
		}
	}
	return fill, image
}
