pace: 1s
body:
  email_encoded: "{{message.source_base64}}"
