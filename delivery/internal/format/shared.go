package format

import (
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/payload"
)

func sender(m *event.Message) event.Address { return payload.Sender(m) }

func fileURL(accountURL string, f *event.File) string { return payload.FileURL(accountURL, f) }

func orEmpty[T any](items []T) []T { return payload.OrEmpty(items) }
