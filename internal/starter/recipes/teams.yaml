pace: 13s
body:
  type: message
  attachments:
    - contentType: application/vnd.microsoft.card.adaptive
      content:
        type: AdaptiveCard
        version: "1.2"
        body:
          - type: RichTextBlock
            inlines: [{type: TextRun, weight: Bolder, text: "{{message.subject | default '(no subject)' | cut 200}}"}]
          - type: RichTextBlock
            inlines: [{type: TextRun, isSubtle: true, text: "From {{message.addresses.from.email | cut 200}}"}]
          - type: RichTextBlock
            inlines: [{type: TextRun, text: "{{message.content.reply | default '(no text)' | cut 3000}}"}]
