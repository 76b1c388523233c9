"""gunicorn --chdir deploy/examples flask_app:app

curl 'http://127.0.0.1:8000/rdap/entity/MILL-1?jscard=1'
"""

from flask import Flask

from rdap_negotiator import Negotiator

app = Flask(__name__)
app.wsgi_app = Negotiator(app.wsgi_app)


@app.get("/rdap/entity/<handle>")
def entity(handle: str) -> dict[str, object]:
    jcard = ["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", "Example Mill"]]]
    return {"objectClassName": "entity", "handle": handle, "vcardArray": jcard}
