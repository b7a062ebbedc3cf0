// Package payload has the JSON that applications get: a message, and the callbacks of the formats
// standard and contextio. Callbacks, the API's answers and the OpenAPI document are all made from
// these types, so the three agree. The doc tags are the descriptions in that document.
//
// The package does no I/O, and cannot fail. A field that has been released is never renamed or removed.
package payload
