"""What is to be done, with how many patients, and was that plan kept?"""
