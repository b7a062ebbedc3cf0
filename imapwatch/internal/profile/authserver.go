package profile

import (
	"slices"
	"strings"
)

// AuthServer says how to recognise a provider's own Authentication-Results fields.
type AuthServer struct {
	// ID is the authserv-id. "*.example.com" stands for all the names in a domain.
	ID string
	// Nameless is set if the provider may leave the id out, and its field is always the topmost.
	Nameless bool
	// Block is set if the provider writes several fields one after another, below a Received
	// field of its own, and gives the SPF result in the last of them.
	Block bool
}

type hostedAuthServer struct {
	hosts  []string
	server AuthServer
}

// AuthServerOf returns the server whose Authentication-Results count for an account. That is the
// one with the configured id if there is one, and otherwise the built-in one of the IMAP host.
// Its ID is empty if no server's fields count.
func AuthServerOf(host, configuredID string) AuthServer {
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	for i := range table {
		for _, known := range table[i].authServers {
			if strings.EqualFold(configuredID, known.server.ID) || configuredID == "" && slices.Contains(known.hosts, host) {
				return known.server
			}
		}
	}
	return AuthServer{ID: configuredID}
}
