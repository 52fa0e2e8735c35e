%% A client on Erlang/OTP's diameter, which prints each message with its decoding errors.
%%
%%   client.escript DICTIONARY ask PORT AOR...   sends a LIR for each AOR
%%   client.escript DICTIONARY decode FILE       decodes the messages in a file
-module(client).
-mode(compile).
-include_lib("diameter/include/diameter.hrl").
-export([main/1, peer_up/3, peer_down/3, pick_peer/4, prepare_request/3, prepare_retransmit/3,
         handle_answer/4, handle_error/4, handle_request/3]).

main([Dictionary | Command]) ->
    {ok, [Forms]} = diameter_make:codec(Dictionary, [return, forms]),
    {ok, sip, Code} = compile:forms(Forms, []),
    {module, sip} = code:load_binary(sip, "sip", Code),
    run(Command).

run(["ask", Port | AORs]) ->
    ok = diameter:start(),
    ok = diameter:start_service(client, [
        {'Origin-Host', "erlang.example.com"}, {'Origin-Realm', "example.com"}, {'Vendor-Id', 0},
        {'Product-Name', "erlang"}, {'Auth-Application-Id', [6]}, {decode_format, list},
        %% Otherwise it objects to Redirect-Host itself, whose M bit RFC 6733 requires.
        {strict_mbit, false},
        {application, [{alias, base}, {dictionary, diameter_gen_base_rfc6733}, {module, ?MODULE}]},
        {application, [{alias, sip}, {dictionary, sip}, {module, ?MODULE}, {answer_errors, callback}]}]),
    true = diameter:subscribe(client),
    {ok, _} = diameter:add_transport(client, {connect, [{transport_config, [{raddr, {127, 0, 0, 1}}, {rport, list_to_integer(Port)}]}]}),
    receive #diameter_event{info = Info} when element(1, Info) == up -> ok after 20000 -> halt(1) end,
    [print(diameter:call(client, sip, ['LIR', {'Session-Id', diameter:session_id("erlang.example.com")},
        {'Auth-Application-Id', 6}, {'Auth-Session-State', 1}, {'Origin-Host', "erlang.example.com"},
        {'Origin-Realm', "example.com"}, {'Destination-Realm', "example.com"}, {'SIP-AOR', AOR}], [])) || AOR <- AORs],
    diameter:stop_service(client);
run(["decode", File]) ->
    {ok, Messages} = file:read_file(File),
    decode(Messages).

decode(<<>>) -> ok;
decode(<<_, Length:24, _/binary>> = Messages) ->
    <<Message:Length/binary, Rest/binary>> = Messages,
    print(diameter_codec:decode(sip, #{decode_format => list}, Message)),
    decode(Rest).

print(#diameter_packet{msg = [Name | AVPs], errors = Errors}) -> io:format("~s errors=~0p ~0p~n", [Name, Errors, AVPs]).

peer_up(_, _, State) -> State.
peer_down(_, _, State) -> State.
pick_peer([Peer | _], _, _, _) -> {ok, Peer}.
prepare_request(Packet, _, _) -> {send, Packet}.
prepare_retransmit(Packet, _, _) -> {send, Packet}.
handle_answer(Packet, _, _, _) -> Packet.
handle_error(Reason, _, _, _) -> {error, Reason}.
handle_request(_, _, _) -> discard.
