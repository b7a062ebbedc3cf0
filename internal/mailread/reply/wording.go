package reply

import "github.com/imaphook/imaphook/internal/mailread/wording"

var (
	wroteVerb    = wording.Pattern(`(?i)` + wording.Verbs + `(?:[^\pL]|$)|^(?:quoting|zitat von|citando|citeren) `)
	endsWithVerb = wording.Pattern(`(?i)` + wording.Verbs + `\W*$`)
	loneVerb     = wording.Pattern(`(?i)^(?:a|ha)?` + wording.Verbs + ` ?[:：]$`)
	// authorAndVerb ends a sentence as only a mail program does.
	authorAndVerb = wording.Pattern(`(?i)(?:>|&gt;)\)?,?(?: a| ha)?` + wording.Verbs + ` ?[:：]$`)
	// prose has words that no mail program uses: the first person, or a verb with more to follow.
	prose = wording.Pattern(`\b(?:wrote|writes|written|said) (?:to|that|the|this|about|a|us|me|before|earlier|in)\b|(?:^|[^\pL<@.'-])(?:I|[Ww]e|[Ii]ch|[Ww]ir|[Jj]'ai|[Nn]ous) \p{Ll}{2}|` +
		`(?:^| )(?:my|our|your|his|her|their|the|me|us|is|was|it|have|has|had|mein\pL*|unser\pL*|mon|notre) |(?:^|[^\d>] )\p{Ll}+ said\b|\?(?: |$)`)
	// timeAndAuthor is a time, a name or "I", and the verb. Such a name may have any words in it.
	timeAndAuthor = wording.Pattern(`(?:\d[:.]\d\d\S*(?: [AP]M| [+-]\d{4})?,?|\d,) "?\p{Lu}(?:.*\S)?` + wording.Verbs + ` ?:$`)
	// brokenOff matches the end of a line that stops within a date or a name.
	brokenOff = wording.Pattern(`(?:[\d,"(]|(?:^|\PL)(?:\p{Lu}\pL*|\p{Lu}\.|[ap]\.?m\.?|at|um|à|via|schrieb|skrev|schreef|пользователь)|\p{Lo}|[>)])$`)
	// An attribution opens with a word such as "On", with a date or a weekday, or with the author.
	opensWithWord    = wording.Pattern(`(?i)^[-* ]*(?:` + wording.Openers + `)`)
	opensAttribution = wording.Pattern(`(?i)^[-* ]*(?:` + wording.Openers + `|\d{1,4}(?:[-/.:]\d|[年년]|\.? \pL+\.?,? \d)|\pL{2,12}[.,]+ \d|\pL{2,3} \d+\. |` +
		`(?:[^\s<]+ ){1,4}<` + wording.Address + `> ?(?:` + wording.Verbs + `|于|於|hat am|ezt))`)

	// gluedOpener follows the end of a sentence, or a word with no space between.
	gluedOpener = wording.Pattern(`(?:[.!?)] *|\p{Ll})((?:On|Am|Le|El|Em|Op|Il giorno|Den) (?:\pL+[.,]* ){0,2}\d)`)
	replyAbove  = wording.Pattern(`(?:reply|write|respond).*above this line|antwort.*(?:über|oberhalb) dieser (?:zeile|linie)|répon.*au-dessus de cette ligne|resp.*(?:encima de esta línea|acima desta linha)`)

	datePattern    = wording.Pattern(`(?:^|\D)(?:19|20)\d\d(?:\D|$)|\d{1,2}[-/.]\d{1,2}[-/.]\d\d|\d:\d\d`)
	timePattern    = wording.Pattern(`\d[:.]\d\d`)
	addressPattern = wording.Pattern(wording.Address)
	fullDate       = wording.Pattern(`(?:^|\D)(?:19|20)\d\d\D.*\d[:.]\d\d|\d[-/.]\d{1,2}[-/.]\d\d`)
	// startsWithDate is the form of older Gmail: "2026/1/5 Ada <ada@example.org>".
	startsWithDate  = wording.Pattern(`^\d{4}[-/]\d\d?[-/]\d\d?,? [^<]*<`)
	endsWithMailbox = wording.Pattern(wording.Address + `\s*(?:[>)\]]|&gt;)+\s*[:：]?$`)

	answersBelow = wording.Pattern(`(?i)\b(?:answers?|comments?|responses?|repl(?:y|ies)|notes|see|answered|responded)\b.{0,30}\b(?:in-?line|in (?:red|blue|green|bold|caps))\b|` +
		`respuestas (?:abajo|entre líneas|en rojo)|risposte (?:sotto|in rosso)|respostas abaixo|^\W*in-?line\W*$|` +
		`\b(?:answers|comments|responses|replies|answered|responded)\b.{0,30}\b(?:below|highlighted|in (?:yellow|orange|purple|italics|capitals))\b|` +
		`(?:antworten|kommentare|anmerkungen).{0,30}(?:unten|im text|in (?:rot|blau|grün))|(?:réponses|commentaires).{0,30}(?:ci-dessous|dans le texte|en (?:rouge|bleu|vert))|` +
		`antwoorden.{0,30}(?:hieronder|in het (?:rood|blauw))|odpowiedzi.{0,30}(?:poniżej|w tekście)|ответы.{0,30}(?:ниже|в тексте|по тексту)|\bsvar.{0,20}\bnedan?(?:for)?\b`)

	deviceLine = wording.Pattern(`(?i)^[(*_~ -]*(?:` +
		`(?:sent (?:from|via|with|using)|envoyé (?:de|depuis|à partir de|avec)|enviado (?:desde|do|de|a partir do)|inviato dal?|verzonden (?:vanaf|vanuit|met)|verstuurd vanaf|` +
		`sendt fra|skickat från|lähetetty|wysłane z|odesláno z|gesendet (?:von|mit)|отправлено (?:с|из)|надіслано з|odoslané z|trimis de pe|dikirim dari|đã gửi từ|στάλθηκε από|enviat des del?)(?: \S+){0,2}? ?` +
		`(?:iphon|ipad|ipod|android|samsung|galaxy|blackberry|huawei|xperia|pixel|outlook|mail|courrier|correo|posta|почты|phone|mobil|móvil|celular|téléphone|tablet|device|t-mobile|verizon|htc|nokia|superhuman|spark|smartphone|gmail|bluemail|typeapp|mymail|protonmail|airmail|mailspring|thunderbird|nine|kindle|nexus|windows)\S*(?: \S+){0,6}` +
		`|sent (?:from|with|via|using) (?:\S+ ){0,2}\S+ ?[<(]https?://\S+` +
		// Any maker's default names a product, which has a capital letter.
		`|(?:sent from my|envoyé (?:de|depuis) mon|enviado (?:desde mi|do meu)|inviato dal mio|verzonden (?:vanaf|met) mijn|sendt fra min|skickat från min) (?-i:\S*\p{Lu}\S*)(?: \S+){0,2}` +
		`|von meine[mn](?: \S+){1,4} gesendet\.?|diese nachricht wurde von meinem .{1,60} gesendet\.?` +
		`|(?:get|obtenir|télécharger|téléchargez|obtener|obter|baixar|scarica|ottieni|hent|skaffa|hämta|获取) (?:o )?(?:outlook|bluemail|typeapp) (?:for|pour|para|per|til|för) \w+ ?(?:<\S+>)?` +
		`|outlook (?:für|voor) \w+ (?:beziehen|herunterladen|downloaden) ?(?:<\S+>)?` +
		`|von (?:samsung|outlook|yahoo|unterwegs)(?: \S+){0,3} gesendet\.?|i(?:phone|pad)\S* (?:gönderildi|küldve)|\S{1,20}から送信|[发發]自我的 ?\S{1,20}|[从從]我的 ?\S{1,20} ?(?:发送|傳送)|나의 \S+에서 보냄)$`)

	valediction = wording.Pattern(`(?i)^(?:(?:(?:with )?(?:best|kind|warm|warmest|many) )?(?:regards|wishes|thanks)|best|cheers|thank you|(?:yours )?(?:sincerely|faithfully|truly)|` +
		`(?:mit )?(?:freundlichen?|besten?|vielen?|lieben?) grü(?:ß|ss)en?|(?:bien )?cordialement|(?:un )?saludos?(?: cordiales)?|atentamente|(?:cordiali|distinti) saluti|` +
		`atenciosamente|cumprimentos|met vriendelijke groet(?:en)?|med (?:vänlig hälsning|venlig hilsen|vennlig hilsen)|pozdrawiam|с уважением)[,.!]?$`)
	contactDetail = wording.Pattern(wording.Address + `|https?://|www\.|\d[\d ()./-]{6,}\d`)
	smallPrint    = wording.Pattern(`(?i)\bmailing list$|you (?:are receiving|received) this|to unsubscribe|(?:this|the information).{0,60}(?:e-?mail|message|communication).{0,120}(?:confidential|privileged|intended|virus)|` +
		`reply to this email directly|confidentiality notice|^disclaimer|diese e-mail.{0,60}(?:vertraulich|viren)|ce (?:message|courriel).{0,100}confidentiel|este (?:mensaje|correo).{0,100}confidencial`)
	// disclaimer opens small print that no rule sets off.
	disclaimer = wording.Pattern(`(?i)^\W*(?:confidentiality (?:notice|note|statement)\b|(?:this|the information (?:contained )?in this) (?:e-?mail|message|communication)` +
		`.{0,20}\b(?:any|all|its) (?:attachments?|files).{0,60}(?:confidential|privileged|intended (?:solely|only))|diese e-mail (?:enthält|kann) vertrauliche)`)
	postscript = wording.Pattern(`(?i)^p\.? ?s\b`)
)
