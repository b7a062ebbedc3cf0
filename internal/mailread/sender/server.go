package sender

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/internal/mailread"
)

// Server says how to recognise the Authentication-Results fields of an account's own server.
type Server struct {
	// ID is the server's authserv-id. "*.example.com" stands for all the names in a domain.
	ID string
	// Nameless is set if the server may leave its id out. Its field is then known only by
	// its position, which is above all other Authentication-Results.
	Nameless bool
	// Block is set if the server writes several fields one after another, below a Received
	// field of its own, and gives the SPF result in the last of them.
	Block bool
}

const (
	namelessOption = "nameless"
	blockOption    = "block"
)

// String returns the text that Stamped takes: the id, and then a word for each option.
func (s Server) String() string {
	words := []string{s.ID}
	if s.Nameless {
		words = append(words, namelessOption)
	}
	if s.Block {
		words = append(words, blockOption)
	}
	return strings.Join(words, " ")
}

func parseServer(text string) Server {
	words := strings.Split(strings.ToLower(text), " ")
	return Server{
		ID:       words[0],
		Nameless: slices.Contains(words[1:], namelessOption),
		Block:    slices.Contains(words[1:], blockOption),
	}
}

// trustedFields returns the server's own fields from the top down: its topmost one, and the
// others that stand where no sender can write.
func (s Server) trustedFields(rawHeader []byte) []resultsField {
	if s.ID == "" {
		return nil
	}
	// Fields gives the order, but it decodes encoded words, with which a sender could forge results.
	order := mailread.Fields(rawHeader, resultsName, "Received", "From")
	values := mailread.RawFields(rawHeader, resultsName)
	var trusted []resultsField
	// Without any Received field, nothing shows where the sender's fields begin.
	aboveReceived := len(mailread.RawFields(rawHeader, "Received")) > 0
	inBlock := false
	position := -1
	for _, header := range order {
		if !strings.EqualFold(header.Name, resultsName) {
			aboveReceived = aboveReceived && !strings.EqualFold(header.Name, "Received")
			inBlock = false
			continue
		}
		position++
		if len(trusted) > 0 && !aboveReceived && !inBlock {
			break
		}
		field := parseField(values[position])
		switch {
		case s.hasID(field.id), s.Nameless && position == 0 && field.nameless:
			inBlock = s.Block && (inBlock || len(trusted) == 0) && len(field.spf) == 0
			trusted = append(trusted, field)
		case s.Nameless && position == 0:
			return nil
		}
	}
	return trusted
}

func (s Server) hasID(id string) bool {
	suffix, wild := strings.CutPrefix(s.ID, "*")
	return id == s.ID || wild && strings.HasSuffix(id, suffix)
}
