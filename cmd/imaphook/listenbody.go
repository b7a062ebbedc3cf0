package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/multipart"

	"github.com/imaphook/imaphook/internal/receiver"
)

// asJSON describes a body that is not JSON: a message as its text, a form as its fields.
func asJSON(call receiver.Call) any {
	switch call.Format {
	case "raw":
		return map[string]string{"source": string(call.Body)}
	case "mailgun":
		_, parameters, _ := mime.ParseMediaType(call.ContentType) // Its signature has been read with this.
		fields := map[string]string{}
		for form := multipart.NewReader(bytes.NewReader(call.Body), parameters["boundary"]); ; {
			part, err := form.NextPart()
			if err != nil {
				return fields
			}
			value, _ := io.ReadAll(part) // It is in memory.
			fields[part.FormName()] = string(value)
			if part.FileName() != "" {
				fields[part.FormName()] = fmt.Sprintf("(%s, of %d bytes)", part.FileName(), len(value))
			}
		}
	}
	return json.RawMessage(call.Body)
}
