package mapi

// ID names a property ([MS-OXPROPS]).
type ID uint16

// These are properties of a message.
const (
	MessageClass          ID = 0x001a
	Subject               ID = 0x0037
	ClientSubmitTime      ID = 0x0039
	SubjectPrefix         ID = 0x003d
	SentRepresentingName  ID = 0x0042
	SentRepresentingEmail ID = 0x0065
	TransportHeaders      ID = 0x007d
	SenderName            ID = 0x0c1a
	SenderEmail           ID = 0x0c1f
	DeliveryTime          ID = 0x0e06
	NormalizedSubject     ID = 0x0e1d
	PrimarySendAccount    ID = 0x0e28
	BodyText              ID = 0x1000
	BodyRTF               ID = 0x1009
	BodyHTML              ID = 0x1013
	InternetMessageID     ID = 0x1035
	CreationTime          ID = 0x3007
	InternetCodePage      ID = 0x3fde
	MessageLocale         ID = 0x3ff1
	MessageCodePage       ID = 0x3ffd
	CreatorEmail          ID = 0x4023
	SenderSMTP            ID = 0x5d01
	SentRepresentingSMTP  ID = 0x5d02
	CreatorSMTP           ID = 0x5d0a
)

// These are properties of a recipient or an attachment.
const (
	RecipientType   ID = 0x0c15
	DisplayName     ID = 0x3001
	EmailAddress    ID = 0x3003
	SMTPAddress     ID = 0x39fe
	AttachData      ID = 0x3701
	AttachShortName ID = 0x3704
	AttachMethod    ID = 0x3705
	AttachLongName  ID = 0x3707
	AttachMIMEType  ID = 0x370e
	AttachContentID ID = 0x3712
	AttachFlags     ID = 0x3714
)

// RenderedInBody is the bit of AttachFlags for a picture that the HTML displays.
const RenderedInBody = 4

// Type is the type of a property's value ([MS-OXCDATA], section 2.11.1).
type Type uint16

// These are the types that the readers tell apart.
const (
	TypeInteger32 Type = 0x0003
	TypeObject    Type = 0x000d
	TypeString8   Type = 0x001e
	TypeUnicode   Type = 0x001f
	TypeTime      Type = 0x0040
	TypeBinary    Type = 0x0102
)

// maxSize returns how many bytes of a property an Object keeps. It is zero for the
// properties that nothing uses.
func (o *Object) maxSize(id ID) int64 {
	switch id {
	case BodyText, BodyHTML, BodyRTF:
		// UTF-16 takes up to twice the room of UTF-8, and a string ends with a zero.
		if o.BodyLimit > 0 {
			return 2*int64(o.BodyLimit) + 2
		}
	case TransportHeaders:
		return 128 << 10
	case Subject, NormalizedSubject:
		return 8 << 10
	case MessageClass, SubjectPrefix, InternetMessageID, ClientSubmitTime, DeliveryTime, CreationTime,
		InternetCodePage, MessageLocale, MessageCodePage,
		SentRepresentingName, SentRepresentingEmail, SentRepresentingSMTP, SenderName, SenderEmail, SenderSMTP,
		PrimarySendAccount, CreatorEmail, CreatorSMTP,
		RecipientType, DisplayName, EmailAddress, SMTPAddress,
		AttachShortName, AttachMethod, AttachLongName, AttachMIMEType, AttachContentID, AttachFlags:
		return 1 << 10
	}
	return 0
}
