from fastapi import APIRouter

from beatfold.store.auth import tokens
from beatfold.store.auth.tokens import IssuedToken, NewToken, Token
from beatfold.store.db.fields import RowId
from beatfold.store.db.paging import Page
from ingest_api.access import Admin
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/tokens", tags=["Access"])


@router.get("")
def list_tokens(_: Admin, paging: Paging, connection: Transaction) -> Page[Token]:
    return tokens.page(connection, paging)


@router.post("", status_code=201)
def create_token(caller: Admin, new: NewToken, connection: Transaction) -> IssuedToken:
    return tokens.create(connection, new, actor=caller.actor)


@router.delete("/{token_id}", status_code=204)
def revoke_token(caller: Admin, token_id: RowId, connection: Transaction) -> None:
    """It stops working at once, and stays in the list."""
    tokens.revoke(connection, token_id, actor=caller.actor)
