from aiohttp import web

from .store import perform


async def transact(request):
    return web.json_response(perform(await request.json()))


app = web.Application()
app.router.add_post("/", transact)
web.run_app(app, port=8000)
