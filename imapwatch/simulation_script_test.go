package imapwatch_test

import (
	"encoding/json"
	"io"
	"strings"
	"time"

	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// script is a history written down, so that it keeps its meaning when the generator
// changes. In a file, the setup and each step are one line of JSON.
type script struct {
	setup setup
	steps []step
}

// setup is what stays the same throughout a history.
type setup struct {
	// Seed fixes the delays of the network.
	Seed    uint64
	Latency duration

	// Server is a key of personalities. View adds a folder that shows all mail.
	Server       string
	View         bool          `json:",omitzero"`
	EagerNotices bool          `json:",omitzero"`
	Window       int           `json:",omitzero"`
	Lies         provider.Lies `json:",omitzero"`

	// Capabilities are added to the server's own.
	Capabilities []string          `json:",omitzero"`
	Keywords     provider.Keywords `json:",omitzero"`

	// Acts gives the account a webhook, whose deliveries can be followed by actions.
	// With Requests, an application asks for those actions instead.
	Acts, Requests bool `json:",omitzero"`
	Watch          imapwatch.Mode
	MaxConnections int
	Bodies         bool     `json:",omitzero"`
	Period         duration `json:",omitzero"`
	NamedFolders   []string `json:",omitzero"`
}

// step is one thing that happens. Do names it, and simulation.play knows which other fields it uses.
type step struct {
	Do       string
	Message  string `json:",omitzero"`
	Folder   string `json:",omitzero"`
	To       string `json:",omitzero"`
	WithFile bool   `json:",omitzero"`
	// Twin is the kind of header that the message shares with others: a key of twinHeaders.
	Twin    string   `json:",omitzero"`
	Command string   `json:",omitzero"`
	Flags   []string `json:",omitzero"`
	Fault   string   `json:",omitzero"`
	Answer  string   `json:",omitzero"`
	Count   int      `json:",omitzero"`
	For     duration `json:",omitzero"`
}

// duration is written as people read it, such as "1.5s".
type duration time.Duration

const second = duration(time.Second)

func (d duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = duration(parsed)
	return err
}

func line[T setup | step](value T) string {
	text, _ := json.Marshal(value) // It holds only text and numbers.
	return string(text)
}

func (s script) String() string {
	lines := []string{line(s.setup)}
	for _, next := range s.steps {
		lines = append(lines, line(next))
	}
	return strings.Join(lines, "\n") + "\n"
}

func readScript(file io.Reader) (s script, err error) {
	decoder := json.NewDecoder(file)
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&s.setup)
	for err == nil && decoder.More() {
		var next step
		err = decoder.Decode(&next)
		s.steps = append(s.steps, next)
	}
	return s, err
}
