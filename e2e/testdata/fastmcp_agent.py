"""Calls every tool of an MCP server with FastMCP, and prints what it learns.

Usage: fastmcp_agent.py SETTINGS SUBJECT, where SETTINGS is JSON with "mcpServers".
"""

import asyncio
import json
import sys

from fastmcp import Client
from fastmcp.exceptions import ToolError
from mcp.types import EmbeddedResource, ImageContent


async def main(settings: str, subject: str) -> None:
    async with Client(json.loads(settings)) as client:
        print(*sorted(tool.name for tool in await client.list_tools()))

        # FastMCP checks each answer against its schema, and makes .data from that.
        account = (await client.call_tool("list_accounts")).data.accounts[0]
        print(account.account_id, account.state, account.folders[0].name)

        search = {"filter_subject": subject, "exclude": {"filter_kind": "bulk"}, "since": "5m", "wait": "30s"}
        found = (await client.call_tool("search_mail", search)).data.messages[0]
        print(found.preview, found.kind, found.authenticated)

        named: dict[str, str] = {"message_id": found.message_id}
        message = (await client.call_tool("get_message", named)).data
        print(message.text)
        thread = (await client.call_tool("get_thread", named)).data
        print(thread.total, thread.messages[0].text)

        for file in message.files:
            result = await client.call_tool("get_file", {"file_id": file.file_id})
            match result.content[-1]:
                case ImageContent(data=data):
                    print(file.name, "image", data)
                case EmbeddedResource(resource=resource):
                    print(file.name, "resource", resource.uri == f"imaphook://files/{file.file_id}")
                case _:
                    print(file.name, result.data.form, result.data.text)

        change = await client.call_tool("change_message", {**named, "add_flags": ["\\Seen"], "move_to": "Done"})
        print(change.data.state)
        try:
            await client.call_tool("change_message", {**named, "add_flags": ["\\Deleted"]})
        except ToolError as refusal:
            print(str(refusal).partition(",")[0])


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
