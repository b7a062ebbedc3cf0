package format

import (
	"encoding/json"

	"github.com/imaphook/imaphook/delivery/internal/template"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/payload"
)

var templated = Format{
	Name:      "template",
	Events:    standard.Events,
	Defaults:  []string{string(event.MessageCreated)},
	EventName: standard.EventName,
	Body:      templateBody,
	Reads: func(h *Hook) Reads {
		return Reads{Source: h.Template != nil && (h.Template.Names("message.source") || h.Template.Names("message.source_base64"))}
	},
	HasIncludes: true,
	Templated:   true,
	SecretURL:   true,
	Timeout:     contextIO.Timeout,
	Retry:       contextIO.Retry,
}

// Template is the compiled body of a webhook in the format template.
type Template = template.Template[TemplateData]

// TemplateData holds the fields that a placeholder can name: the standard format's data,
// the event's type and time, and the raw message.
type TemplateData struct {
	payload.StandardData
	Type      event.Type        `json:"type"`
	Timestamp string            `json:"timestamp"`
	Message   *templateMessage  `json:"message"`
	Metadata  map[string]string `json:"account_metadata"`
}

type templateMessage struct {
	payload.MessageData
	Source       string `json:"-" template:"source"`
	SourceBase64 string `json:"-" template:"source_base64"`
}

func templateBody(c Call) any {
	item := c.Items[0]
	callback := describeEvent(c.Hook, item)
	data := &TemplateData{StandardData: callback.Data, Type: callback.Type, Timestamp: callback.Timestamp}
	_ = json.Unmarshal(callback.Data.Metadata, &data.Metadata) // It fails only for an account without metadata.
	if described := callback.Data.Message; described != nil {
		data.Message = &templateMessage{MessageData: *described}
		if item.Marker != nil {
			data.Message.Source, data.Message.SourceBase64 = item.Marker(nil, AsJSON), item.Marker(nil, AsBase64)
		}
	}
	return filled{c.Hook.Template, data}
}

type filled struct {
	template *Template
	data     *TemplateData
}

func (f filled) Encode() (contentType string, body []byte, err error) {
	body, err = f.template.Fill(f.data)
	return JSON, body, err
}
