"""The hub's pages for asking for an account, approving one and changing a password."""

from datetime import datetime
from typing import Any

from jupyterhub.handlers import BaseHandler
from jupyterhub.scopes import needs_scope
from jupyterhub.utils import url_path_join
from tornado import web

from simlab.errors import ArgumentError
from simlab.hub.accounts.passwords import check_choice
from simlab.hub.jupyterhub_internals import end_other_sessions
from simlab.hub.names import checked_name
from simlab.hub.pages.messages import refusal, sentence


class _Page(BaseHandler):
    async def show(self, template: str, status: int = 200, **values: Any) -> None:
        self.set_status(status)
        self.finish(await self.render_template(template, rules=self.authenticator.rules, **values))

    def chosen_password(self, name: str) -> str:
        password = self.get_body_argument("password", "", strip=False)
        check_choice(password, name, self.authenticator.rules.min_password_length)
        if password != self.get_body_argument("again", "", strip=False):
            raise ArgumentError("the two passwords differ: type them again")
        return password


class SignUpHandler(_Page):
    async def prepare(self) -> None:
        await super().prepare()
        if not self.authenticator.rules.signup:
            raise refusal(
                403, "This hub does not accept requests for accounts. Ask the hub's admin for an account."
            )

    async def get(self) -> None:
        await self.show("signup.html", form={})

    async def post(self) -> None:
        form = {field: self.get_body_argument(field, "") for field in ("username", "full_name", "note")}
        try:
            name = checked_name(form["username"])
            password = self.chosen_password(name)
            await self.authenticator.in_hashing_thread(
                lambda: self.authenticator.request_account(name, password, form["full_name"], form["note"])
            )
        except ArgumentError as error:
            await self.show("signup.html", 400, form=form, problem=sentence(error))
        else:
            self.log.info("%r asked for an account", name)
            await self.show("signup.html", requested=name)


class PasswordHandler(_Page):
    @web.authenticated
    async def get(self) -> None:
        await self.show("password.html")

    @web.authenticated
    async def post(self) -> None:
        user, authenticator = self.current_user, self.authenticator
        try:
            password = self.chosen_password(user.name)
            if not await authenticator.try_password(
                user.name, self.get_body_argument("current", "", strip=False)
            ):
                raise ArgumentError("that is not your current password")
        except ArgumentError as error:
            await self.show("password.html", 400, problem=sentence(error))
            return
        await authenticator.in_hashing_thread(
            lambda: authenticator.accounts.set_password(user.name, password)
        )
        # Anyone who knew the old password is signed out.
        end_other_sessions(self)
        await self.show("password.html", changed=True)


class ApprovalsHandler(_Page):
    @web.authenticated
    @needs_scope("admin:users")
    async def get(self) -> None:
        waiting = [
            (account, datetime.fromtimestamp(account.created).astimezone())
            for account in self.authenticator.accounts.all()
            if account.status == "waiting"
        ]
        await self.show("approvals.html", waiting=sorted(waiting, key=lambda pair: pair[1]))

    @web.authenticated
    @needs_scope("admin:users")
    async def post(self) -> None:
        accounts, key = self.authenticator.accounts, self.get_body_argument("key")
        # By key, because another request may have taken the name since the page was loaded.
        account = next(
            (each for each in accounts.all() if each.key == key and each.status == "waiting"), None
        )
        if account is None:
            raise refusal(409, "That request has already been approved or declined.")
        if self.get_body_argument("decision") == "approve":
            accounts.approve(account.name)
            self.user_from_username(account.name)
            self.log.info("%r approved %r", self.current_user.name, account.name)
        else:
            accounts.remove(account.name)
            self.log.info("%r declined %r", self.current_user.name, account.name)
        self.redirect(url_path_join(self.hub.base_url, "approvals"))
