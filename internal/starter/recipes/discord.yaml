pace: 2s
final_statuses: [400]
disable_statuses: [401, 404]
body:
  allowed_mentions: {parse: []}
  embeds:
    - author: {name: "{{message.addresses.from.email | default '(no sender)' | cut 120}}"}
      title: "{{message.subject | default '(no subject)' | cut 120 | markdown}}"
      description: "{{message.content.reply | default '(no text)' | cut 1500 | markdown}}"
      footer: {text: "{{message.files.file_name | default 'No files' | cut 300}}"}
      timestamp: "{{message.date_received | time}}"
