package format

var raw = onNewMail(Format{
	Name:  "raw",
	Body:  func(c Call) any { return rawBody(c.Items[0].Marker(nil, AsBytes)) },
	Reads: func(*Hook) Reads { return Reads{Source: true} },
})

type rawBody string

func (b rawBody) Encode() (contentType string, body []byte, err error) {
	return "message/rfc822", []byte(b), nil
}
